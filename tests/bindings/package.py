"""The Python package against direct sums, LU and exact potentials. On several ranks it runs the checks that take a communicator."""
import tempfile
import warnings
from pathlib import Path

import numpy as np
import petscfmm
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse import linalg

RANDOM = np.random.default_rng(1)
WORLD = PETSc.COMM_WORLD


def close(found, wanted, tol):
    assert np.shape(found) == np.shape(wanted), (np.shape(found), np.shape(wanted))
    assert np.linalg.norm(found - wanted) <= tol * np.linalg.norm(wanted), np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


def refused(words, function, *arguments, **keywords):
    try:
        function(*arguments, **keywords)
    except (ValueError, TypeError, ZeroDivisionError) as error:
        assert words in str(error), error
    else:
        raise AssertionError(f"no error with '{words}'")


def laplacian(*sizes):
    lines = [sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n)) for n in sizes]
    return sparse.kronsum(lines[0], lines[1] if len(sizes) == 2 else laplacian(*sizes[1:])).tocsr()


def direct(targets, points):
    """Laplace's kernel in 3D, and its gradient."""
    offset = targets[:, None] - points
    r = np.linalg.norm(offset, axis=2)
    r[r == 0] = np.inf
    return 1 / (4 * np.pi * r), -offset / (4 * np.pi * r[..., None] ** 3)


def bump(x):
    """Minus the Laplacian of exp(-40 r^2), in 2D."""
    squares = 40 * np.sum(x**2, axis=-1)
    return 160 * (1 - squares) * np.exp(-squares)


def solves():
    A, b = laplacian(40, 31), RANDOM.random(1240)
    exact, steps = linalg.spsolve(A, b), []
    for form in (A, A.tocoo(), A.astype(np.int8).tolil(), A.astype(np.float32).todia(), A.toarray()):
        x, report = petscfmm.solve(form, np.repeat(b, 2)[::2])
        assert report.converged and report.iterations <= 4 and report.residual < 1e-8 and "RTOL" in report.reason, report
        close(x, exact, 1e-8)
    M = petscfmm.preconditioner(A, tol=1e-4)
    close(linalg.cg(A, b, M=M, atol=0, callback=steps.append)[0], exact, 1e-5)
    assert len(steps) <= 3 and M.pc.getType() == "fmm" and M.settings.estimate()[0] < 9
    close(M.H @ b, M @ b, 1e-4)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert not petscfmm.solve(A, b, rtol=1e-14, maxiter=1)[1].converged and caught
        insulated = A - sparse.diags(A @ np.ones(1240))
        assert not any(petscfmm.solve(insulated, b, method=name, maxiter=30)[1].converged for name in ("cg", "gmres", "minres", "preonly"))
    close(1e170 * petscfmm.solve(A, 1e-170 * b, grid=(40, 31))[0], exact, 1e-8)
    refused("nodes for", petscfmm.solve, A, b, coordinates=np.ones((7, 2)))
    refused("entries", petscfmm.solve, M, b)
    tangle = sparse.random(1240, 1240, 0.004, random_state=1) + 9 * sparse.eye(1240)
    refused("no lattice", petscfmm.preconditioner, tangle)
    close(petscfmm.solve(tangle, b, fallback="lu")[0], linalg.spsolve(tangle.tocsc(), b), 1e-8)
    refused("square", petscfmm.solve, A[:5], b)
    refused("shape (3,)", petscfmm.solve, A, b[:3])
    refused("NaN", petscfmm.solve, A * np.nan, b)
    refused("no setting", petscfmm.solve, A, b, colour=1)


def settings():
    wanted = dict(tol=1e-3, kernel="separable", precision="double", simd="portable", threads=1, grid=(4, 5, 1), saddle_form="diagonal")
    fmm = petscfmm.PCFMM(PETSc.PC().create(PETSc.COMM_SELF), pressure_mass=[1, 2], **wanted)
    assert {name: getattr(fmm, name) for name in wanted} == wanted and list(fmm.pressure_mass.array_r) == [1, 2]
    refused("none of auto", setattr, fmm, "kernel", "best")
    refused("too large", setattr, fmm, "threads", 2**64 + 1)
    fmm.pc.destroy()
    refused("destroyed", getattr, fmm, "tol")


def sums():
    points, targets, x = RANDOM.random((900, 3)), RANDOM.random((70, 3)), RANDOM.random((900, 4))
    values, gradients = direct(targets, points)
    K = petscfmm.kernel_sum(np.asfortranarray(points).astype(">f8"), tol=1e-8, targets=targets, gradients=True)
    close(K.apply(x[:, 0]), np.column_stack([values @ x[:, 0], np.einsum("ija,j->ia", gradients, x[:, 0])]), 1e-8)
    K = petscfmm.kernel_sum(points, targets=targets, dipoles=True)
    close(K.apply(x), values @ x[:, 0] - np.einsum("ija,ja->i", gradients, x[:, 1:]), 1e-6)
    K = petscfmm.kernel_sum(points[::-1], targets=targets.tolist())
    K.set_points(points)
    close(K @ x, values @ x, 1e-6)
    close(K.H @ targets[:, 0], values.T @ targets[:, 0], 1e-6)
    close(petscfmm.kernel_sum(points, lambda r: 1 / (4 * np.pi * r)) @ x[:, 0], direct(points, points)[0] @ x[:, 0], 1e-6)
    salt = np.indices((2, 2, 2)).reshape(3, 8).T
    crystal = petscfmm.kernel_sum(salt, tol=1e-8, periods=2)
    close(-4 * np.pi * (crystal @ (-1) ** salt.sum(axis=1))[0], 1.7475645946, 1e-7)
    crystal.acceptance = 100
    assert list(crystal.periods) == [2, 2, 2] and (crystal.tol, crystal.acceptance, crystal.threads) == (1e-8, 100, 1)
    refused("2 or 3 coordinates", petscfmm.kernel_sum, points.T)
    refused("NaN", K.matvec, x[:, 0] * np.inf)
    refused("(900, 3)", K.set_points, targets)
    refused("has no k", petscfmm.kernel_sum, points, k=2)
    refused("no pressure", petscfmm.kernel_sum, points, pressure=True)
    refused("by zero", lambda: petscfmm.kernel_sum(points, lambda r: 1 // 0) @ x[:, 0])
    if np.dtype(PETSc.ScalarType).kind == "c":
        close(petscfmm.kernel_sum([[0, 0, 0], [0, 0, 1]], "helmholtz", k=2 + 1j) @ [1, 0], [0, np.exp(2j - 1) / (4 * np.pi)], 1e-6)
    else:
        refused("complex", K.matvec, 1j * x[:, 0])
        refused("complex", petscfmm.kernel_sum, points, "screened", k=1j)


def grids():
    f, h = RANDOM.random((9, 14, 20)), (0.5, 0.4, 0.3)
    u = petscfmm.grid_potential(f.shape, h, "screened", 1e-8, k=0.7).apply(np.asfortranarray(f))
    residual = 0.49 * u - f + sum((2 * u - np.roll(u, 1, a) - np.roll(u, -1, a)) / h[a] ** 2 for a in range(3))
    assert abs(residual[1:-1, 1:-1, 1:-1]).max() < 1e-6
    refused("2 or 3 sizes", petscfmm.grid_potential, (5,))
    refused("positive", petscfmm.grid_potential, (5, 5), 0)
    refused("no such kernel", petscfmm.grid_potential, (5, 5), kernel="stokes")


def volumes():
    V = petscfmm.volume_potential(bump, (-1, -1), (1, 1), leaves=(16, 900))
    f, point = V.sample(bump), np.array([[0.1, 0]])
    close(V @ f, np.exp(-40 * np.sum(V.nodes**2, axis=1)), 1e-5)
    close(V.evaluate(f, point, gradients=True), np.exp(-0.4) * np.array([[1, -8, 0]]), 1e-5)
    rough = petscfmm.volume_potential(bump, (-1, -1), (1, 1), tol=1e-2, leaves=(4, 99), vectorized=False)
    close(rough.sample(bump, vectorized=False), rough.sample(bump), 1e-14)
    assert V.leaves == (16, 900) and abs(V.weights.sum() - 4) < 1e-12
    with tempfile.TemporaryDirectory() as folder:
        V.write(f, Path(folder, "u.vtu"))
        assert "UnstructuredGrid" in Path(folder, "u.vtu").read_text()
    refused("by zero", petscfmm.volume_potential, lambda x: 1 // 0, (0, 0), (1, 1))
    refused("shape", petscfmm.volume_potential, bump, (0, 0), (1, 1), "stokes")
    refused("NaN", petscfmm.volume_potential, lambda x: np.nan, (0, 0), (1, 1))
    refused("shape", petscfmm.volume_potential, bump, (0, 0), (1, 1, 1))


def shared():
    points, x, mine = RANDOM.random((600, 3)), RANDOM.random(600), slice(WORLD.rank, None, WORLD.size)
    K = petscfmm.kernel_sum(points[mine], comm=WORLD)
    close(K @ x[mine], (direct(points, points)[0] @ x)[mine], 1e-6)
    assert K.mat.getSize() == (600, 600) and K.mat.getType() == "fmm"
    refused("on rank 0" if WORLD.rank else "shape", K.matvec, x[mine][not WORLD.rank:])
    V = petscfmm.volume_potential(bump, (-1, -1), (1, 1), comm=WORLD)
    close(V.evaluate(V.sample(bump), [[0, 0]]), [1], 1e-6)
    G = petscfmm.grid_potential((8, 9, 10), comm=WORLD)
    close(G.mat.getDiagonal().max()[1], 0.2527310098, 1e-7)
    A = laplacian(30, 20)
    first, end = K.mat.getOwnershipRange()
    rows = A[first:end]
    mat = PETSc.Mat().createAIJ(((end - first, 600),) * 2, csr=(rows.indptr, rows.indices, rows.data), comm=WORLD)
    close(petscfmm.solve(mat, x[first:end], method="cg")[0], linalg.spsolve(A, x)[first:end], 1e-7)


def disagreements():
    """No rank is left waiting."""
    points, odd = RANDOM.random((50, 3)), WORLD.rank % 2
    refused("the same dimension", petscfmm.kernel_sum, points[:, odd:], comm=WORLD)
    refused("tol", petscfmm.kernel_sum, points, tol=-1 if odd else 1e-3, comm=WORLD)
    refused("the same shape", petscfmm.grid_potential, (8, 8 + odd), comm=WORLD)
    refused("columns", petscfmm.kernel_sum(points, comm=WORLD).dot, np.ones((50, 2 + odd)))
    refused("by zero" if odd else "", petscfmm.kernel_sum(points, lambda r: 1 // (1 - odd) / r, comm=WORLD).dot, np.ones(50))


for check in (solves, settings, sums, grids, volumes, shared) if WORLD.size == 1 else (shared, disagreements):
    check()
