/* Absorbing layers, against LU: on any sides, beside walls and periods, around a scatterer or a varying medium, and transposed. What is
   no good layer is solved by boundary rows. It needs a complex PETSc. -print lists the counts. */
#include "model/impls/lattice/lattice.h"
#include "pc/pcfmm.h"
#include "support/problem.h"

/* The square of the index of refraction, at a position in the unit box. */
typedef PetscScalar Medium(const double x[3]);

typedef struct {
  const char *name;
  const char *sides; /* L for a layer, F for a layer whose outer nodes are fixed (only Q1 drops their columns); I for an impedance wall; or
                        E, D, N and P as in problem.h */
  PetscInt  n[3], most, slabs;
  PetscBool q1, pointwise, conjugate;
  double    strength, lens; /* relative to the usual; and a radius, in nodes */
  Medium   *medium;
} Case;

#define DEPTH      8
#define WAVELENGTH 12

static PetscScalar HalfSpaces(const double x[3])
{
  return x[1] < 0.5 ? 1 : 0.36;
}

static PetscScalar Beds(const double x[3])
{
  return 0.15 + 0.85 * Uniform(3, (PetscInt64)(12 * (1 + x[1] + 0.1 * sin(7 * x[0] + 3 * x[2]))));
}

static PetscScalar CoarseBeds(const double x[3])
{
  return 7 * Beds(x);
}

static PetscScalar Ramp(const double x[3])
{
  return 0.3 + 5 * x[1];
}

static PetscScalar Core(const double x[3])
{
  return fabs(x[1] - 0.4) < 0.04 ? 2.25 : 0.25;
}

static PetscScalar Conductor(const double x[3])
{
  return hypot(x[0] - 0.6, x[1] - 0.3) < 0.1 ? (PetscScalar)(1000 * I) : HalfSpaces(x);
}

static PetscScalar Rod(const double x[3])
{
  return x[0] < 0.5 && hypot(x[1] - 0.4, x[2] - 0.5) < 0.1 ? 2 : 1;
}

static const Case cases[] = {
    {"square", "LLLL", {90, 83, 1}, 3, 4, .strength = 1},
    {"rows over volumes", "LLLL", {90, 83, 1}, 3, 4, .pointwise = PETSC_TRUE, .strength = 1},
    {"Q1, conjugate", "FFFF", {90, 83, 1}, 3, 4, .q1 = PETSC_TRUE, .conjugate = PETSC_TRUE, .strength = 1},
    {"lens", "LLFF", {90, 83, 1}, 3, 4, .strength = 1, .lens = 10},
    {"free surface", "LLLD", {90, 83, 1}, 4, 3, .strength = 1},
    {"hard floor", "LLNL", {90, 83, 1}, 4, 3, .q1 = PETSC_TRUE, .strength = 1},
    {"quarter plane", "ELNL", {90, 83, 1}, 4, 2, .strength = 1},
    {"periodic", "PPLL", {53, 83, 1}, 4, 2, .strength = 1},
    {"guide", "LLEE", {120, 28, 1}, 4, 2, .strength = 1},
    {"guide, fixed walls", "LLDD", {120, 28, 1}, 4, 2, .conjugate = PETSC_TRUE, .strength = 1},
    {"guide, hard walls", "LLNN", {120, 28, 1}, 4, 2, .q1 = PETSC_TRUE, .strength = 1},
    {"fair layers", "LLLL", {90, 83, 1}, 6, 4, .strength = 0.3},
    {"poor layers", "LLLL", {60, 53, 1}, 14, 4, .strength = 0.1},
    {"weak layers", "LLLL", {60, 53, 1}, 3, 0, .strength = 0.01},
    {"lens in the layers", "LLFF", {60, 53, 1}, 3, 4, .strength = 1.5, .lens = 19},
    {"lens by a layer", "LLLL", {120, 39, 1}, 4, 4, .strength = 1, .lens = 9},
    {"one layer in a period", "LPLL", {50, 53, 1}, 3, 3, .strength = 1},
    {"cube", "LLLLLL", {30, 29, 28}, 4, 6, .strength = 1},
    {"cube, Q1", "FFFFFF", {28, 30, 29}, 4, 6, .q1 = PETSC_TRUE, .pointwise = PETSC_TRUE, .strength = 1},
    {"half space", "LLLLDL", {30, 29, 20}, 4, 5, .strength = 1},
    {"doubly periodic", "PPPPLL", {15, 17, 30}, 5, 2, .strength = 1},
    {"half spaces", "LLLL", {90, 83, 1}, 7, 4, .strength = 1, .medium = HalfSpaces},
    {"beds, Q1, conjugate", "FFFF", {90, 83, 1}, 7, 4, .q1 = PETSC_TRUE, .conjugate = PETSC_TRUE, .strength = 1, .medium = Beds},
    {"beds, free surface", "LLLD", {90, 83, 1}, 8, 3, .pointwise = PETSC_TRUE, .strength = 1, .medium = Beds},
    {"beds in a period", "PPLL", {53, 83, 1}, 10, 2, .strength = 1, .medium = Beds},
    {"coarse beds", "LLLL", {50, 53, 1}, 11, 4, .strength = 0.5, .medium = CoarseBeds},
    {"dielectric guide", "LLLL", {90, 83, 1}, 23, 4, .strength = 1, .medium = Core},
    {"conductor", "LLLL", {90, 83, 1}, 7, 4, .strength = 1, .medium = Conductor},
    {"impedance walls", "IIII", {90, 83, 1}, 9, 0, .medium = Beds},
    {"ramp in a cavity", "DDNE", {36, 33, 1}, 18, 0, .medium = Ramp},
    {"beds in a cube", "LLLLLL", {26, 29, 25}, 3, 6, .strength = 1, .medium = Beds},
    {"rod in a layer", "LLLLLL", {26, 29, 25}, 4, 6, .strength = 1, .medium = Rod},
};

static PetscScalar Stretch(const Case *c, PetscInt a, double x)
{
  const PetscBool low = (PetscBool)(strchr("LF", c->sides[2 * a]) != NULL), high = (PetscBool)(strchr("LF", c->sides[2 * a + 1]) != NULL);
  const double    in = fmax(0, fmax(low ? DEPTH - x : 0, high ? x - (double)(c->n[a] - 1 - DEPTH) : 0)) / DEPTH;

  return (PetscScalar)(1 + (c->conjugate ? -I : I) * in * in * 2.5 * c->strength * WAVELENGTH / DEPTH);
}

/* The rows of the stiffness and the mass matrix of one axis. */
static void FormLine(const Case *c, PetscInt a, PetscInt x, PetscScalar K[3], PetscScalar M[3])
{
  for (int i = 0; i < 3; i++) K[i] = M[i] = 0;
  if (c->n[a] == 1) M[1] = 1;
  for (int side = 0; side < 2 && c->n[a] > 1; side++) {
    const PetscScalar s    = Stretch(c, a, (double)x + side - 0.5);
    const int         wall = x == side * (c->n[a] - 1) ? c->sides[2 * a + side] : 0;

    if (wall == 'I') K[1] -= (PetscScalar)(I * 2 * M_PI / WAVELENGTH);
    if (wall == 'I' || wall == NEUMANN) continue;
    K[1] += 1 / s;
    K[side ? 2 : 0] = -1 / s;
    M[1] += s / (c->q1 ? 3 : 2);
    M[side ? 2 : 0] = c->q1 ? s / 6 : 0;
  }
}

static PetscBool IsFixed(const Case *c, const PetscInt x[3])
{
  for (PetscInt side = 0; side < (PetscInt)strlen(c->sides); side++)
    if (strchr("DF", c->sides[side]) && x[side / 2] == side % 2 * (c->n[side / 2] - 1)) return PETSC_TRUE;
  return PETSC_FALSE;
}

static PetscErrorCode SetRow(const Case *c, PetscInt row, Mat A)
{
  PetscScalar K[3][3], M[3][3], volume = 1;
  PetscInt    x[3];
  double      squares = 0, position[3];

  PetscFunctionBeginUser;
  FMMUnravel(c->n, row, x);
  if (IsFixed(c, x)) PetscCall(MatSetValue(A, row, row, 1, INSERT_VALUES));
  for (PetscInt a = 0; a < 3; a++) {
    FormLine(c, a, x[a], K[a], M[a]);
    volume *= c->pointwise ? M[a][0] + M[a][1] + M[a][2] : 1;
    position[a] = ((double)x[a] + 0.5) / (double)c->n[a];
    squares += PetscSqr((double)x[a] - 0.45 * (double)(c->n[a] - 1));
  }
  for (PetscInt o = 0; o < OFFSETS && !IsFixed(c, x); o++) {
    const PetscScalar k2    = PetscSqr(2 * M_PI / WAVELENGTH) * (c->medium ? c->medium(position) : squares < c->lens * c->lens ? 1.5 : 1);
    const PetscInt    i[3]  = {o % 3, o / 3 % 3, o / 9};
    const PetscScalar m[3]  = {M[0][i[0]], M[1][i[1]], M[2][i[2]]};
    const PetscScalar value = K[0][i[0]] * m[1] * m[2] + m[0] * K[1][i[1]] * m[2] + m[0] * m[1] * (K[2][i[2]] - k2 * m[2]);
    PetscInt          y[3];

    for (PetscInt a = 0; a < 3; a++)
      y[a] = c->n[a] > 1 && c->sides[2 * a + 1] == PERIODIC ? (x[a] + i[a] - 1 + c->n[a]) % c->n[a] : x[a] + i[a] - 1;
    if (value != 0 && FMMInside(c->n, y) && !(c->q1 && IsFixed(c, y)))
      PetscCall(MatSetValue(A, row, FMMRavel(c->n, y), value / volume, INSERT_VALUES));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With noise for a source, in the layers too. */
static PetscErrorCode Create(const Case *c, System *system)
{
  const PetscInt rows = c->n[0] * c->n[1] * c->n[2];
  PetscInt       first, end;
  PC             pc;

  PetscFunctionBeginUser;
  *system = (System){0};
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, rows, rows, OFFSETS, NULL, OFFSETS, NULL, &system->A));
  PetscCall(MatGetOwnershipRange(system->A, &first, &end));
  for (PetscInt row = first; row < end; row++) PetscCall(SetRow(c, row, system->A));
  PetscCall(MatAssemblyBegin(system->A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(system->A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatCreateVecs(system->A, &system->x, &system->b));
  for (PetscInt row = first; row < end; row++) PetscCall(VecSetValue(system->b, row, RandomScalar(5, row), INSERT_VALUES));
  PetscCall(VecAssemblyBegin(system->b));
  PetscCall(VecAssemblyEnd(system->b));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &system->ksp));
  PetscCall(KSPSetOperators(system->ksp, system->A, system->A));
  PetscCall(KSPSetType(system->ksp, KSPFGMRES));
  PetscCall(KSPSetTolerances(system->ksp, 1e-6, PETSC_DEFAULT, PETSC_DEFAULT, 100));
  PetscCall(KSPGetPC(system->ksp, &pc));
  PetscCall(PCSetType(pc, PCFMM));
  PetscCall(KSPSetFromOptions(system->ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y^T (M b) = (M^T y)^T b, with the solution for y. */
static PetscErrorCode CheckTranspose(const Case *c, const System *system)
{
  PetscScalar product[2];
  Vec         z;
  PC          pc;

  PetscFunctionBeginUser;
  PetscCall(KSPGetPC(system->ksp, &pc));
  PetscCall(VecDuplicate(system->b, &z));
  PetscCall(PCApply(pc, system->b, z));
  PetscCall(VecTDot(z, system->x, &product[0]));
  PetscCall(PCApplyTranspose(pc, system->x, z));
  PetscCall(VecTDot(z, system->b, &product[1]));
  Expect(PetscAbsScalar(product[0] / product[1] - 1) < 1e-4, "%s: the transpose is off by %g", c->name,
         (double)PetscAbsScalar(product[0] / product[1] - 1));
  PetscCall(VecDestroy(&z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* GMRES needs a linear apply, and SystemSolve() checks the residual that it claims. The matrix changes under the preconditioner, which must
   not notice. */
static PetscErrorCode CheckLinear(const Case *c, const System *system)
{
  PetscInt  iterations = 0;
  PetscReal norm, difference;
  Vec       z;
  PC        pc;

  PetscFunctionBeginUser;
  PetscCall(KSPSetType(system->ksp, KSPGMRES));
  PetscCall(KSPSetPCSide(system->ksp, PC_RIGHT));
  PetscCall(SystemSolve(system, &iterations));
  Expect(iterations <= c->most, "%s: %d iterations of GMRES", c->name, (int)iterations);
  PetscCall(KSPGetPC(system->ksp, &pc));
  PetscCall(PCSetReusePreconditioner(pc, PETSC_TRUE));
  PetscCall(VecDuplicate(system->b, &z));
  PetscCall(PCApply(pc, system->b, z));
  PetscCall(MatScale(system->A, 2));
  PetscCall(VecScale(system->b, 3));
  PetscCall(PCApply(pc, system->b, system->x));
  PetscCall(VecAXPBY(z, 1, -3, system->x));
  PetscCall(VecNorm(system->x, NORM_2, &norm));
  PetscCall(VecNorm(z, NORM_2, &difference));
  Expect(difference < 1e-9 * norm, "%s: the apply is %g from linear", c->name, (double)(difference / norm));
  PetscCall(VecDestroy(&z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check(const Case *c, PetscBool print)
{
  System    system;
  PetscInt  iterations = 0;
  PetscReal difference = 0;
  PC        pc;

  PetscFunctionBeginUser;
  PetscCall(Create(c, &system));
  PetscCall(SystemSolve(&system, &iterations));
  PetscCall(KSPGetPC(system.ksp, &pc));
  const PetscInt slabs = ((const Lattice *)((const PC_FMM *)pc->data)->plain.guard.solver.fields.model[0])->absorber.slabs;

  if (c->n[2] == 1) PetscCall(SystemCompareWithLU(&system, &difference));
  if (print)
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%-20s %d slabs, %2d iterations, %.0e from LU\n", c->name, (int)slabs, (int)iterations,
                          (double)difference));
  else
    Expect(slabs == c->slabs && iterations <= c->most && difference < 1e-5, "%s: %d slabs, %d iterations, %g from LU", c->name, (int)slabs,
           (int)iterations, (double)difference);
  if (slabs || c->medium) PetscCall(CheckTranspose(c, &system));
  if (c->medium) PetscCall(CheckLinear(c, &system));
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  PetscBool print = PETSC_FALSE;

  PetscFunctionBeginUser;
  PetscCheck(PetscDefined(USE_COMPLEX), PETSC_COMM_WORLD, PETSC_ERR_SUP, "Absorbing layers need a complex PETSc");
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-print", &print, NULL));
  for (PetscInt c = 0; c < LENGTH(cases); c++) PetscCall(Check(&cases[c], print));
  PetscFunctionReturn(PETSC_SUCCESS);
}
