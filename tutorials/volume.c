static const char help[] = "Volume potentials on the box (-0.5, 0.5)^3, for two problems whose solution is u = exp(-alpha |x|^2).\n"
                           "  First -Laplacian u = f in free space, by one product. Then -Laplacian u + c(x) u = f, as an integral\n"
                           "  equation through KSP.\n"
                           "  -alpha 160            the sharpness of the solution\n"
                           "  -contrast 0.5         the largest c, over alpha; 0 leaves the second problem out\n"
                           "  -mat_fmm_tol 1e-6     the error of the potential\n"
                           "  -probe x,y,z          prints u and its gradient at a point, which may be anywhere\n"
                           "  -output volume.vtu    writes f, u and its gradient for ParaView\n\n";

#include <petscfmm.h>
#include <petscksp.h>

#if PETSC_VERSION_LT(3, 24, 0)
typedef void (*ShellOperation)(void);
#else
typedef PetscErrorCodeFn *ShellOperation;
#endif

typedef struct {
  PetscReal alpha, contrast;
} Problem;

static PetscReal SquaredRadius(const PetscReal x[])
{
  return x[0] * x[0] + x[1] * x[1] + x[2] * x[2];
}

static PetscErrorCode Solution(const PetscReal x[], PetscScalar u[], void *context)
{
  u[0] = PetscExpReal(-((const Problem *)context)->alpha * SquaredRadius(x));
  return 0;
}

/* c(x) is a bump beside the solution's, and twice as wide. */
static PetscErrorCode Coefficient(const PetscReal x[], PetscScalar c[], void *context)
{
  const Problem  *problem = (const Problem *)context;
  const PetscReal y[3]    = {x[0] - 0.5 / PetscSqrtReal(problem->alpha), x[1], x[2]};

  c[0] = problem->contrast * problem->alpha * PetscExpReal(-problem->alpha / 4 * SquaredRadius(y));
  return 0;
}

static PetscErrorCode Source(const PetscReal x[], PetscScalar f[], void *context)
{
  const Problem  *problem = (const Problem *)context;
  const PetscReal s       = problem->alpha * SquaredRadius(x);
  PetscScalar     c       = 0;

  if (problem->contrast != 0) PetscCall(Coefficient(x, &c, context));
  f[0] = (problem->alpha * (6 - 4 * s) + c) * PetscExpReal(-s);
  return 0;
}

/* The matrix V from a source to its potential, on a tree that resolves f. The potential of f is u only if the box holds all of f, so for
   a small alpha the box is made wider. */
static PetscErrorCode CreatePotential(Problem *problem, Mat *V)
{
  const PetscReal half = PetscMax(0.5, PetscSqrtReal(36 / problem->alpha));

  PetscFunctionBeginUser;
  PetscCall(MatCreateFMMVolume(PETSC_COMM_WORLD, 3, (PetscReal[]){-half, -half, -half}, (PetscReal[]){half, half, half}, MAT_FMM_LAPLACE, 0,
                               Source, problem, V));
  PetscCall(MatSetFromOptions(*V));
  PetscCall(MatSetUp(*V));
  PetscCall(MatViewFromOptions(*V, NULL, "-mat_view"));
  PetscFunctionReturn(0);
}

/* Applies V to a source, and prints the largest error at the nodes. */
static PetscErrorCode ReportError(Problem *problem, Mat V, Vec source)
{
  PetscReal error;
  PetscInt  nodes;
  Vec       u, exact;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(V, &u, &exact));
  PetscCall(MatMult(V, source, u));
  PetscCall(MatFMMSample(V, Solution, problem, exact));
  PetscCall(VecAXPY(u, -1, exact));
  PetscCall(VecNorm(u, NORM_INFINITY, &error));
  PetscCall(VecGetSize(u, &nodes));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "nodes       %" PetscInt_FMT "\nerror       %.2e\n", nodes, (double)error));
  PetscCall(VecDestroy(&u));
  PetscCall(VecDestroy(&exact));
  PetscFunctionReturn(0);
}

/* Every rank asks for the same point, and the first prints it. */
static PetscErrorCode Probe(Mat V, Vec f)
{
  PetscReal   x[4];
  PetscScalar jet[4];
  PetscInt    n = 4;
  PetscBool   set;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetRealArray(NULL, NULL, "-probe", x, &n, &set));
  if (!set) PetscFunctionReturn(0);
  PetscCheck(n == 3, PETSC_COMM_WORLD, PETSC_ERR_ARG_SIZ, "-probe takes three coordinates, as in -probe 0.1,0,-0.05");
  PetscCall(MatFMMEvaluate(V, f, 1, x, MAT_FMM_VALUES_AND_GRADIENTS, jet));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "u = %.16e\ngradient    %.16e %.16e %.16e\n", (double)PetscRealPart(jet[0]),
                        (double)PetscRealPart(jet[1]), (double)PetscRealPart(jet[2]), (double)PetscRealPart(jet[3])));
  PetscFunctionReturn(0);
}

static PetscErrorCode Write(Mat V, Vec f)
{
  char        name[PETSC_MAX_PATH_LEN];
  PetscBool   set;
  PetscViewer viewer;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetString(NULL, NULL, "-output", name, sizeof(name), &set));
  if (!set) PetscFunctionReturn(0);
  PetscCall(PetscViewerASCIIOpen(PETSC_COMM_WORLD, name, &viewer));
  PetscCall(MatFMMViewPotential(V, f, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscFunctionReturn(0);
}

static PetscErrorCode SolvePoisson(Problem *problem)
{
  Mat V;
  Vec f;

  PetscFunctionBeginUser;
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "Poisson's equation\n"));
  PetscCall(CreatePotential(problem, &V));
  PetscCall(MatCreateVecs(V, &f, NULL));
  PetscCall(MatFMMSample(V, Source, problem, f));
  PetscCall(ReportError(problem, V, f));
  PetscCall(Probe(V, f));
  PetscCall(Write(V, f));
  PetscCall(VecDestroy(&f));
  PetscCall(MatDestroy(&V));
  PetscFunctionReturn(0);
}

typedef struct {
  Mat V;
  Vec c;
} Equation;

static PetscErrorCode MultiplyEquation(Mat A, Vec sigma, Vec y)
{
  Equation *equation;

  PetscFunctionBeginUser;
  PetscCall(MatShellGetContext(A, &equation));
  PetscCall(MatMult(equation->V, sigma, y));
  PetscCall(VecPointwiseMult(y, equation->c, y));
  PetscCall(VecAXPY(y, 1, sigma));
  PetscFunctionReturn(0);
}

/* With u = V sigma the equation is sigma + c V sigma = f. It is of the second kind, so GMRES needs no preconditioner, and its iterations
   do not grow with the nodes. */
static PetscErrorCode SolveVariable(Problem *problem)
{
  PetscReal tol;
  PetscInt  iterations, n;
  Equation  equation;
  Mat       V, A;
  Vec       f, sigma;
  KSP       ksp;
  PC        pc;

  PetscFunctionBeginUser;
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "\nWith the coefficient c(x)\n"));
  PetscCall(CreatePotential(problem, &V));
  PetscCall(MatCreateVecs(V, &sigma, &f));
  PetscCall(MatFMMSample(V, Source, problem, f));
  equation.V = V;
  PetscCall(VecDuplicate(f, &equation.c));
  PetscCall(MatFMMSample(V, Coefficient, problem, equation.c));
  PetscCall(VecGetLocalSize(f, &n));
  PetscCall(MatCreateShell(PETSC_COMM_WORLD, n, n, PETSC_DETERMINE, PETSC_DETERMINE, &equation, &A));
  PetscCall(MatShellSetOperation(A, MATOP_MULT, (ShellOperation)MultiplyEquation));

  PetscCall(MatFMMGetTolerance(V, &tol));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCNONE));
  PetscCall(KSPSetTolerances(ksp, tol / 10, PETSC_DEFAULT, PETSC_DEFAULT, 200));
  PetscCall(KSPSetErrorIfNotConverged(ksp, PETSC_TRUE));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPSolve(ksp, f, sigma));
  PetscCall(KSPGetIterationNumber(ksp, &iterations));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "iterations  %" PetscInt_FMT "\n", iterations));
  PetscCall(ReportError(problem, V, sigma));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&f));
  PetscCall(VecDestroy(&sigma));
  PetscCall(VecDestroy(&equation.c));
  PetscCall(MatDestroy(&A));
  PetscCall(MatDestroy(&V));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  Problem problem = {160, 0.5};

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-alpha", &problem.alpha, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-contrast", &problem.contrast, NULL));
  PetscCheck(problem.alpha > 0 && problem.alpha <= 1e8, PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE,
             "-alpha is %g; give one above 0 and up to 1e8, beyond which the first nodes would all miss the peak", (double)problem.alpha);
  PetscCall(SolvePoisson(&(Problem){problem.alpha, 0}));
  if (problem.contrast != 0) PetscCall(SolveVariable(&problem));
  PetscCall(PetscFinalize());
  return 0;
}
