"""A preconditioned solve, a kernel sum and a potential on an open grid, from SciPy: PYTHONPATH=PREFIX/lib python3 sums.py"""
import numpy as np
import petscfmm
from scipy import sparse

line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (200, 200))
u, report = petscfmm.solve(sparse.kronsum(line, line), np.ones(200 * 200))
print("iterations", report.iterations, "residual", report.residual)

points = np.random.default_rng(0).random((20000, 3))
print("mean potential", np.mean(petscfmm.kernel_sum(points, "laplace", tol=1e-6) @ np.full(20000, 1 / 20000)))

charge = np.zeros((33, 33, 33))
charge[16, 16, 16] = 1
print("potential of a node", petscfmm.grid_potential(charge.shape).apply(charge)[16, 16, 16])
