"""A fast multipole preconditioner, kernel sums and potentials, for SciPy and petsc4py. Importing it registers the type "fmm".

To give PETSc the options of the command line, call petsc4py.init(sys.argv) first.
"""
from ._library import Error
from ._potentials import GridPotential, VolumePotential, grid_potential, volume_potential
from ._solvers import PCFMM, Preconditioner, Report, preconditioner, solve
from ._sums import KernelSum, kernel_sum

__version__ = "0.2.0"
__all__ = ["Error", "GridPotential", "KernelSum", "PCFMM", "Preconditioner", "Report", "VolumePotential", "grid_potential", "kernel_sum",
           "preconditioner", "solve", "volume_potential"]
