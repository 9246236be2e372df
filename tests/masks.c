/* The grid that PCFMM finds for masks, short periods and coordinates, and its solution against LU. -count sets the number of random masks,
   -large adds a large set-up, and -print lists the grids. */
#include "support/problem.h"
#include "pc/pcfmm.h"

typedef enum { LINES, TILES, SHUFFLED } Order;
typedef enum {
  NONE,
  UNIFORM,
  STRETCHED,
  ROUNDED,
  FOR_EACH_ROW,
  JITTERED,
  SHEARED,
  TURNED,
  TOO_FEW,
  NOT_FINITE,
  VAST,
  ALL_EQUAL,
  POINTS
} Points;

/* A Laplacian on the cells of a box that are not solid, held beyond the faces that are not periodic. Zeros are the plain choices. */
typedef struct {
  PetscInt  n[3], periodic; /* a bit for each axis */
  double    solid;          /* the share of such cells */
  PetscInt  seed, fields;
  Order     order;
  Points    points;
  PetscBool insulated; /* whether there are no links to solid cells, which else are held */
  PetscBool box;       /* whether the links are those of Q1 on squares or cubes */
  PetscBool chords;    /* whether each node is also linked to another at random, so that no grid fits */
} Case;

#define TILE 8

typedef struct {
  const Case *c;
  PetscInt    dim, fields, cells, nodes;
  PetscInt   *cell, *node; /* of each node, and of each cell or -1 */
} Mask;

static PetscInt Key(const Case *c, PetscInt cell)
{
  PetscInt x[3];

  FMMUnravel(c->n, cell, x);
  if (c->order == SHUFFLED) return (PetscInt)(1e9 * Uniform(c->seed + 1, cell));
  return c->order == LINES ? cell
                           : FMMRavel(c->n, (PetscInt[]){x[0] / TILE, x[1] / TILE, x[2] / TILE}) * c->n[0] * c->n[1] * c->n[2] + cell;
}

static PetscErrorCode MaskCreate(const Case *c, Mask *mask)
{
  PetscInt *key;

  PetscFunctionBeginUser;
  *mask = (Mask){.c = c, .dim = c->n[2] > 1 ? 3 : 2, .fields = PetscMax(c->fields, 1), .cells = c->n[0] * c->n[1] * c->n[2]};
  PetscCall(PetscMalloc2(mask->cells, &mask->cell, mask->cells, &mask->node));
  PetscCall(PetscMalloc1(mask->cells, &key));
  for (PetscInt cell = 0; cell < mask->cells; cell++) {
    mask->node[cell] = -1;
    if (cell && Uniform(c->seed, cell) < c->solid) continue;
    key[mask->nodes]          = Key(c, cell);
    mask->cell[mask->nodes++] = cell;
  }
  PetscCall(PetscSortIntWithArray(mask->nodes, key, mask->cell));
  for (PetscInt node = 0; node < mask->nodes; node++) mask->node[mask->cell[node]] = node;
  PetscCall(PetscFree(key));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A link to -1 goes to a held node. */
static PetscErrorCode AddLink(const Mask *mask, PetscInt from, PetscInt to, double value, Mat A)
{
  PetscFunctionBeginUser;
  for (PetscInt f = 0; f < mask->fields; f++) {
    const PetscInt row[2] = {from * mask->fields + f, to < 0 ? -1 : to * mask->fields + f};

    PetscCall(MatSetValues(A, 2, row, 2, row, (PetscScalar[]){value, -value, -value, value}, ADD_VALUES));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddNode(const Mask *mask, PetscInt node, Mat A)
{
  const Case *c = mask->c;

  PetscFunctionBeginUser;
  for (PetscInt o = 0; o < OFFSETS; o++) {
    const int axes = FMMCountAxes(OffsetAxes(o));
    PetscInt  x[3];

    if (o == CENTRE || OffsetAxes(o) >> mask->dim || (c->box ? axes < mask->dim - 1 : axes > 1)) continue;
    FMMUnravel(c->n, mask->cell[node], x);
    for (PetscInt a = 0; a < 3; a++) x[a] += OffsetAlong(o, a);
    for (PetscInt a = 0; a < 3; a++) x[a] = c->periodic >> a & 1 ? (x[a] + c->n[a]) % c->n[a] : x[a];
    if (c->insulated && FMMInside(c->n, x) && mask->node[FMMRavel(c->n, x)] < 0) continue;
    PetscCall(AddLink(mask, node, FMMInside(c->n, x) ? mask->node[FMMRavel(c->n, x)] : -1, axes == 3 ? 0.5 : 1, A));
  }
  if (c->chords)
    PetscCall(AddLink(mask, node, (node + 1 + (PetscInt)(Uniform(5, node) * (double)(mask->nodes - 1))) % mask->nodes, 0.5, A));
  PetscCall(AddLink(mask, node, -1, 1e-2, A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Assemble(const Mask *mask, Mat *A)
{
  PetscInt own = PETSC_DECIDE, nodes = mask->nodes, first, end;

  PetscFunctionBeginUser;
  PetscCall(PetscSplitOwnership(PETSC_COMM_WORLD, &own, &nodes));
  PetscCall(MatCreate(PETSC_COMM_WORLD, A));
  PetscCall(MatSetSizes(*A, own * mask->fields, own * mask->fields, PETSC_DETERMINE, PETSC_DETERMINE));
  PetscCall(MatSetBlockSize(*A, mask->fields));
  PetscCall(MatSetType(*A, MATAIJ));
  PetscCall(MatSeqAIJSetPreallocation(*A, OFFSETS, NULL));
  PetscCall(MatMPIAIJSetPreallocation(*A, OFFSETS, NULL, OFFSETS, NULL));
  PetscCall(MatGetOwnershipRange(*A, &first, &end));
  for (PetscInt node = first / mask->fields; node < end / mask->fields; node++) PetscCall(AddNode(mask, node, *A));
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static double Coordinate(const Mask *mask, PetscInt node, PetscInt axis)
{
  PetscInt i[3];

  FMMUnravel(mask->c->n, mask->cell[node], i);
  const double x = (double)i[axis], noise = Uniform(axis, node);

  switch (mask->c->points) {
  case STRETCHED:
    return -exp(0.3 * x);
  case ROUNDED:
    return 0.1 * x + 1e-14 * noise;
  case JITTERED:
    return x + 0.3 * noise;
  case SHEARED:
    return x + (double)(axis ? 0 : i[1]);
  case TURNED:
    return axis < 2 ? (double)(i[0] + (axis ? i[1] : -i[1])) : x;
  case NOT_FINITE:
    return node == 7 ? NAN : node == 9 ? INFINITY : x;
  case VAST:
    return node % 2 ? PETSC_MAX_REAL : -PETSC_MAX_REAL;
  case ALL_EQUAL:
    return 1;
  default:
    return x;
  }
}

/* Each point is given so many times. The matrix may be that of one field. */
static PetscErrorCode SetPoints(const Mask *mask, PetscInt times, Mat A, PC pc)
{
  PetscInt   first, end, total;
  PetscReal *x;

  PetscFunctionBeginUser;
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  PetscCall(MatGetSize(A, &total, NULL));
  const PetscInt fields = total / mask->nodes, count = (end - first) / fields * times - (mask->c->points == TOO_FEW && !first);

  PetscCall(PetscMalloc1(count * mask->dim, &x));
  for (PetscInt i = 0; i < count * mask->dim; i++) x[i] = Coordinate(mask, first / fields + i / mask->dim / times, i % mask->dim);
  PetscCall(PCSetCoordinates(pc, mask->dim, count, x));
  PetscCall(PetscFree(x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Prepare(const Mask *mask, System *system, PC *pc)
{
  PetscFunctionBeginUser;
  *system = (System){0};
  PetscCall(Assemble(mask, &system->A));
  PetscCall(MatCreateVecs(system->A, &system->x, &system->b));
  PetscCall(VecSetRandom(system->b, NULL));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &system->ksp));
  PetscCall(KSPSetOperators(system->ksp, system->A, system->A));
  PetscCall(KSPSetType(system->ksp, KSPFGMRES));
  PetscCall(KSPSetTolerances(system->ksp, 1e-9, PETSC_DEFAULT, PETSC_DEFAULT, 200));
  PetscCall(KSPGetPC(system->ksp, pc));
  PetscCall(PCSetType(*pc, PCFMM));
  if (mask->c->points) PetscCall(SetPoints(mask, mask->c->points == FOR_EACH_ROW ? mask->fields : 1, system->A, *pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveAsLU(const System *system, PetscInt *iterations)
{
  PetscReal difference = 1;

  PetscFunctionBeginUser;
  PetscCall(SystemSolve(system, iterations));
  PetscCall(SystemCompareWithLU(system, &difference));
  Expect(difference < 1e-6, "The solution is %g from that by LU", (double)difference);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What a solve has used. */
typedef struct {
  PetscInt    extent[3], iterations; /* the extent is in increasing order, and zero for the continuum kernel */
  const char *source;
} Outcome;

static PetscErrorCode Solve(const Case *c, Outcome *outcome)
{
  PetscBool print = PETSC_FALSE;
  Mask      mask;
  System    system;
  PC        pc = NULL;

  PetscFunctionBeginUser;
  *outcome = (Outcome){.source = ""};
  PetscCall(MaskCreate(c, &mask));
  PetscCall(Prepare(&mask, &system, &pc));
  PetscCall(SolveAsLU(&system, &outcome->iterations));
  const Solver *solver = &((const PC_FMM *)pc->data)->plain.guard.solver;

  if (!solver->embedding.points.dim) {
    PetscCall(PetscArraycpy(outcome->extent, solver->embedding.grid->extent, 3));
    PetscCall(PetscSortInt(3, outcome->extent));
    outcome->source = solver->embedding.source;
  }
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-print", &print, NULL));
  if (print)
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%d x %d x %d, periods %d, order %d, box %d, points %d: %d iterations on %d x %d x %d, %s\n",
                          (int)c->n[0], (int)c->n[1], (int)c->n[2], (int)c->periodic, (int)c->order, (int)c->box, (int)c->points,
                          (int)outcome->iterations, (int)outcome->extent[0], (int)outcome->extent[1], (int)outcome->extent[2],
                          outcome->source));
  PetscCall(SystemDestroy(&system));
  PetscCall(PetscFree2(mask.cell, mask.node));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The grid must have this extent, up to a turn. */
static PetscErrorCode CheckGrid(const Case *c, const PetscInt extent[3], PetscInt most, Outcome *outcome)
{
  PetscInt sorted[3] = {extent[0], extent[1], extent[2]};

  PetscFunctionBeginUser;
  PetscCall(Solve(c, outcome));
  PetscCall(PetscSortInt(3, sorted));
  Expect(!memcmp(sorted, outcome->extent, sizeof(sorted)) && outcome->iterations <= most, "%d x %d x %d: %d iterations on %d x %d x %d",
         (int)c->n[0], (int)c->n[1], (int)c->n[2], (int)outcome->iterations, (int)outcome->extent[0], (int)outcome->extent[1],
         (int)outcome->extent[2]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Periods of 3 to 6 nodes on each axis in turn, and pairs of them. */
static PetscErrorCode CheckShortPeriods(Order order, PetscBool box)
{
  Outcome outcome;

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < 4 * 7; i++) {
    const PetscInt period = 3 + i % 4, kind = i / 4, axis = kind < 2 ? kind : (kind - 2) % 3;
    Case           c = {{kind < 2 ? 40 : 11, kind < 2 ? 40 : 9, kind < 2 ? 1 : 10}, 1 << axis, .seed = i, .order = order, .box = box};

    c.n[axis] = period;
    if (kind >= 5) c.n[axis + 1] = kind - 2;
    if (kind >= 5) c.periodic |= 2 << axis;
    PetscCall(CheckGrid(&c, c.n, 8, &outcome));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Any size, porosity and periods, and sometimes thin. With points, even a shuffled mask must do without the search. */
static PetscErrorCode CheckRandomMask(PetscInt seed)
{
  const PetscInt dim = 2 + seed % 2, thin = (PetscInt)(9 * Uniform(seed, -1));
  Case    c = {{1, 1, 1}, .solid = (dim == 2 ? 0.45 : 0.7) * sqrt(Uniform(seed, -2)), .seed = seed, .order = seed % 3 ? LINES : TILES};
  Outcome outcome;

  PetscFunctionBeginUser;
  for (PetscInt a = 0; a < dim; a++) {
    c.n[a] = a == thin ? 2 + seed % 5 : 6 + (PetscInt)((dim == 2 ? 50 : 10) * Uniform(seed, -3 - a));
    c.periodic |= (c.n[a] > 2 && Uniform(seed, -6 - a) < 0.3) << a;
  }
  PetscCall(Solve(&c, &outcome));
  Expect(outcome.iterations <= 50, "Mask %d: %d iterations", (int)seed, (int)outcome.iterations);
  c.order  = SHUFFLED;
  c.points = STRETCHED;
  for (PetscInt a = 0; a < dim; a++) c.points = c.n[a] > 40 ? UNIFORM : c.points;
  PetscCall(Solve(&c, &outcome));
  Expect(outcome.iterations <= 50 && !strcmp(outcome.source, "from the coordinates"), "Mask %d with points: %d iterations, %s", (int)seed,
         (int)outcome.iterations, outcome.source);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Points of any kind leave a grid as it is. Those of a tensor grid spare the search. */
static PetscErrorCode CheckPoints(Case c)
{
  Outcome without, with;

  PetscFunctionBeginUser;
  PetscCall(CheckGrid(&c, c.n, 8, &without));
  for (int points = UNIFORM; points < POINTS; points++) {
    c.points = (Points)points;
    PetscCall(CheckGrid(&c, c.n, without.iterations, &with));
    Expect(!strcmp(with.source, points < JITTERED ? "from the coordinates" : without.source), "Points %d: %s", points, with.source);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Nearly all the nodes of a large uniform grid have the same diagonal, which the continuum kernel sorts. */
static PetscErrorCode CheckEqualKeys(void)
{
  const Case c = {{400, 400, 1}, .points = UNIFORM};
  Mask       mask;
  System     system;
  PC         pc = NULL;

  PetscFunctionBeginUser;
  PetscCall(MaskCreate(&c, &mask));
  PetscCall(Prepare(&mask, &system, &pc));
  PetscCall(PCFMMSetKernel(pc, PC_FMM_KERNEL_CONTINUUM));
  PetscCall(PCSetUp(pc));
  PetscCall(SystemDestroy(&system));
  PetscCall(PetscFree2(mask.cell, mask.node));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With no grid, one field takes the continuum kernel. Several are refused, and the split that the message asks for solves them. */
static PetscErrorCode CheckNoGrid(Points points)
{
  Case     c = {{14, 13, 1}, .order = SHUFFLED, .points = points, .box = PETSC_TRUE, .chords = PETSC_TRUE};
  Outcome  outcome;
  Mask     mask;
  System   system;
  PetscInt splits;
  KSP     *split;
  PC       pc = NULL;

  PetscFunctionBeginUser;
  PetscCall(CheckGrid(&c, (PetscInt[]){0, 0, 0}, 60, &outcome));
  c.fields = 2;
  PetscCall(MaskCreate(&c, &mask));
  PetscCall(Prepare(&mask, &system, &pc));
  ExpectError(PCSetUp(pc), "PCFieldSplitGetSubKSP");
  PetscCall(PCSetType(pc, PCFIELDSPLIT));
  PetscCall(KSPSetUp(system.ksp));
  PetscCall(PCFieldSplitGetSubKSP(pc, &splits, &split));
  for (PetscInt s = 0; s < splits; s++) {
    Mat block;

    PetscCall(KSPGetPC(split[s], &pc));
    PetscCall(KSPGetOperators(split[s], &block, NULL));
    PetscCall(PCSetType(pc, PCFMM));
    PetscCall(SetPoints(&mask, 1, block, pc));
  }
  PetscCall(PetscFree(split));
  PetscCall(SolveAsLU(&system, &outcome.iterations));
  PetscCall(SystemDestroy(&system));
  PetscCall(PetscFree2(mask.cell, mask.node));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  PetscInt  count = 16;
  PetscBool large = PETSC_FALSE;
  Outcome   outcome;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-count", &count, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-large", &large, NULL));
  for (int i = 0; i < 4; i++) PetscCall(CheckShortPeriods(i % 2 ? SHUFFLED : LINES, (PetscBool)(i / 2)));
  /* A section of 2 x 2 has the graph of a ring, so only its numbering tells it from one. */
  PetscCall(CheckGrid(&(Case){.n = {50, 2, 2}}, (PetscInt[]){50, 2, 2}, 4, &outcome));
  PetscCall(CheckGrid(&(Case){{50, 2, 2}, .order = SHUFFLED}, (PetscInt[]){50, 4, 1}, 4, &outcome));
  PetscCall(CheckGrid(&(Case){{20, 19, 18}, .solid = 0.25, .seed = 1}, (PetscInt[]){20, 19, 18}, 8, &outcome));
  PetscCall(CheckGrid(&(Case){{9, 8, 7}, 5, .solid = 0.2, .seed = 2, .insulated = PETSC_TRUE}, (PetscInt[]){9, 8, 7}, 12, &outcome));
  PetscCall(CheckPoints((Case){{23, 19, 1}, .order = SHUFFLED}));
  PetscCall(CheckPoints((Case){{23, 19, 1}, 1, .fields = 2, .order = SHUFFLED, .box = PETSC_TRUE}));
  PetscCall(CheckPoints((Case){{11, 10, 9}, .order = TILES}));
  PetscCall(CheckNoGrid(UNIFORM));
  PetscCall(CheckNoGrid(FOR_EACH_ROW));
  if (large) PetscCall(CheckEqualKeys());
  for (PetscInt seed = 0; seed < count; seed++) PetscCall(CheckRandomMask(seed));
  PetscFunctionReturn(PETSC_SUCCESS);
}
