/* Lagrange elements on a box, for -div(a grad u) + s u = f or for Stokes flow, assembled cell by cell as a finite-element code would. The
   nodes form a grid with `degree` steps to a cell. A cell is one quadrilateral or hexahedron, or else the simplices around its diagonal. */
#pragma once

#include <petscdmda.h>
#include <petscdt.h>
#include <petscksp.h>

#define HIGHEST_DEGREE 6

typedef enum { NO_PRESSURE, CONTINUOUS, DISCONTINUOUS } PressureKind; /* of degree 1; the second on quadrilaterals and hexahedra */
typedef enum { NO_BLOCK, HELD_BLOCK, EMPTY_BLOCK, OTHER_MATERIAL } BlockKind;
typedef enum { NATURAL_ORDER, SHUFFLED_ORDER, DMDA_ORDER } NumberingKind;

/* Zeros are the plain choices. */
typedef struct {
  PetscInt      dim, degree, cells[3];
  char          sides[7];   /* D for u = 0, or N for no flux: the lower and the upper of each axis */
  PetscBool     simplices;  /* of degree 2 */
  PetscBool     equispaced; /* in place of the nodes of Gauss and Lobatto */
  PressureKind  pressure;
  PetscReal     stretch; /* the last cell along an axis is wider than the first by this share */
  BlockKind     block;   /* what is amid the box */
  PetscReal     contrast, shift;
  NumberingKind numbering;
  PetscBool     removed; /* whether held unknowns are left out, or have rows of the identity */
} Lagrange;

typedef struct {
  DM         dm;   /* for DMDA_ORDER */
  Mat        A, P; /* the second has the pressure's mass matrix, and no coupling */
  Vec        b;
  PetscReal *points; /* of this rank's rows */
} LagrangeSystem;

/* A simplex or a whole cell, on the unit cube. Its unknowns are those of the velocity's components in turn, and then the pressures. */
typedef struct {
  PetscInt   nodes, pressures, (*step)[3];        /* from the corner of the cell to each node, and then to each pressure */
  PetscReal *stiffness[3], *mass, *divergence[3]; /* the last has a row for each pressure */
  PetscReal  pressureMass[8][8];
} Piece;

typedef struct {
  const Lagrange *problem;
  PetscInt        nodes[3], components, slots; /* a node has a slot for each component, and for each pressure that it may hold */
  PetscReal       position[HIGHEST_DEGREE + 1];
  PetscInt       *number; /* of each slot's row, or -1 */
  unsigned char  *state;  /* of each slot */
  PetscInt        rows;
} Assembly;

enum { UNUSED_SLOT, FREE_SLOT, HELD_SLOT };

static inline void Unravel(const PetscInt extent[3], PetscInt index, PetscInt x[3])
{
  for (PetscInt a = 0; a < 3; index /= extent[a++]) x[a] = index % extent[a];
}

static inline PetscInt SlotAt(const Assembly *assembly, const PetscInt cell[3], const PetscInt step[3], PetscInt slot)
{
  PetscInt node = 0;

  for (PetscInt a = 2; a >= 0; a--) node = node * assembly->nodes[a] + cell[a] * assembly->problem->degree + step[a];
  return node * assembly->slots + slot;
}

/* The value of a node's function at a point of the cube, and its gradient. */
static inline void TensorFunction(const Assembly *assembly, const PetscInt step[3], const PetscReal x[3], PetscReal jet[4])
{
  const PetscReal *t = assembly->position;

  for (PetscInt i = 0; i < 4; i++) jet[i] = i <= assembly->problem->dim;
  for (PetscInt a = 0; a < assembly->problem->dim; a++) {
    PetscReal value = 1, slope = 0;

    for (PetscInt k = 0; k <= assembly->problem->degree; k++) {
      if (k == step[a]) continue;
      slope = (slope * (x[a] - t[k]) + value) / (t[step[a]] - t[k]);
      value *= (x[a] - t[k]) / (t[step[a]] - t[k]);
    }
    for (PetscInt i = 0; i < 4; i++) jet[i] *= i == a + 1 ? slope : value;
  }
}

/* The same for the v-th vertex of the simplex in which the coordinates fall along these axes. That vertex is 1 along the first v. */
static inline void Barycentric(PetscInt dim, const PetscInt axis[3], PetscInt v, const PetscReal x[3], PetscReal jet[4])
{
  jet[0] = (v ? x[axis[v - 1]] : 1) - (v < dim ? x[axis[v]] : 0);
  for (PetscInt a = 0; a < 3; a++) jet[a + 1] = (v && a == axis[v - 1]) - (v < dim && a == axis[v]);
}

/* A node lies midway between two vertices, which may be one. */
static inline void SimplexFunction(PetscInt dim, const PetscInt axis[3], const PetscInt step[3], const PetscReal x[3], PetscReal jet[4])
{
  const PetscInt v = (step[0] == 2) + (step[1] == 2) + (step[2] == 2), w = (step[0] > 0) + (step[1] > 0) + (step[2] > 0);
  PetscReal      f[4], g[4];

  Barycentric(dim, axis, v, x, f);
  Barycentric(dim, axis, w, x, g);
  for (PetscInt i = 0; i < 4; i++) jet[i] = (v == w ? 2 : 4) * (f[i] * g[0] + (i ? f[0] * g[i] : 0)) - (v == w ? f[i] : 0);
}

static inline PetscReal PressureFunction(const Lagrange *problem, const PetscInt axis[3], PetscInt i, const PetscInt step[3],
                                         const PetscReal x[3])
{
  PetscReal jet[4] = {1, 0, 0, 0};

  if (problem->pressure == DISCONTINUOUS) return i ? 2 * x[i - 1] - 1 : 1;
  if (problem->simplices) Barycentric(problem->dim, axis, (step[0] + step[1] + step[2]) / 2, x, jet);
  for (PetscInt a = 0; a < problem->dim && !problem->simplices; a++) jet[0] *= step[a] ? x[a] : 1 - x[a];
  return jet[0];
}

static inline void ListNodes(const Lagrange *problem, const PetscInt axis[3], Piece *piece)
{
  const PetscInt p = problem->degree, dim = problem->dim, extent[3] = {p + 1, p + 1, dim == 3 ? p + 1 : 1};

  for (PetscInt i = 0; i < extent[0] * extent[1] * extent[2]; i++) {
    PetscInt *step = piece->step[piece->nodes];

    Unravel(extent, i, step);
    piece->nodes += !problem->simplices || (step[axis[0]] >= step[axis[1]] && step[axis[1]] >= step[axis[2]]);
  }
  for (PetscInt i = 0; i < (problem->pressure == CONTINUOUS ? piece->nodes : problem->pressure ? dim + 1 : 0); i++) {
    PetscInt *step = piece->step[piece->nodes + piece->pressures];

    for (PetscInt a = 0; a < 3; a++) step[a] = problem->pressure == CONTINUOUS ? piece->step[i][a] : a < dim;
    piece->pressures += problem->pressure == DISCONTINUOUS || (step[0] % p == 0 && step[1] % p == 0 && step[2] % p == 0);
  }
}

static inline void AddPoint(const Assembly *assembly, const PetscInt axis[3], const PetscReal x[3], PetscReal weight, Piece *piece)
{
  const Lagrange *problem = assembly->problem;
  const PetscInt  n       = piece->nodes;
  PetscReal       jet[(HIGHEST_DEGREE + 1) * (HIGHEST_DEGREE + 1) * (HIGHEST_DEGREE + 1)][4], q[8];

  for (PetscInt i = 0; i < n; i++) {
    if (problem->simplices) SimplexFunction(problem->dim, axis, piece->step[i], x, jet[i]);
    else TensorFunction(assembly, piece->step[i], x, jet[i]);
  }
  for (PetscInt i = 0; i < piece->pressures; i++) q[i] = PressureFunction(problem, axis, i, piece->step[n + i], x);
  for (PetscInt i = 0; i < n; i++) {
    for (PetscInt j = 0; j < n; j++) piece->mass[i * n + j] += weight * jet[i][0] * jet[j][0];
    for (PetscInt a = 0; a < problem->dim; a++) {
      for (PetscInt j = 0; j < n; j++) piece->stiffness[a][i * n + j] += weight * jet[i][a + 1] * jet[j][a + 1];
      for (PetscInt k = 0; k < piece->pressures; k++) piece->divergence[a][k * n + i] -= weight * q[k] * jet[i][a + 1];
    }
  }
  for (PetscInt i = 0; i < piece->pressures; i++)
    for (PetscInt j = 0; j < piece->pressures; j++) piece->pressureMass[i][j] += weight * q[i] * q[j];
}

/* By Gauss's rule on the cube, which for a simplex is squeezed into it. */
static inline PetscErrorCode IntegratePiece(const Assembly *assembly, const PetscInt axis[3], Piece *piece)
{
  const Lagrange *problem = assembly->problem;
  const PetscInt  q = problem->degree + (problem->simplices ? 2 : 1), extent[3] = {q, q, problem->dim == 3 ? q : 1};
  const PetscInt  most = PetscPowInt(problem->degree + 1, problem->dim);
  PetscReal       point[HIGHEST_DEGREE + 2], weight[HIGHEST_DEGREE + 2];

  PetscFunctionBeginUser;
  *piece = (Piece){0};
  PetscCall(PetscCalloc2(most + 9, &piece->step, 4 * most * most + 24 * most, &piece->mass));
  for (PetscInt a = 0; a < 3; a++) piece->stiffness[a] = piece->mass + (a + 1) * most * most;
  for (PetscInt a = 0; a < 3; a++) piece->divergence[a] = piece->mass + 4 * most * most + 8 * a * most;
  ListNodes(problem, axis, piece);
  PetscCall(PetscDTGaussQuadrature(q, 0, 1, point, weight));
  for (PetscInt i = 0, k[3]; i < extent[0] * extent[1] * extent[2]; i++) {
    PetscReal x[3] = {0, 0, 0}, w = 1;

    Unravel(extent, i, k);
    for (PetscInt a = 0; a < problem->dim; a++) {
      const PetscReal room = problem->simplices && a ? x[axis[a - 1]] : 1;

      x[axis[a]] = room * point[k[a]];
      w *= room * weight[k[a]];
    }
    AddPoint(assembly, axis, x, w, piece);
  }
  PetscFunctionReturn(0);
}

static inline PetscBool IsInBlock(const Lagrange *problem, const PetscInt cell[3])
{
  for (PetscInt a = 0; a < problem->dim; a++)
    if (3 * cell[a] < problem->cells[a] || 5 * cell[a] >= 3 * problem->cells[a]) return PETSC_FALSE;
  return (PetscBool)(problem->block != NO_BLOCK);
}

static inline PetscBool IsHole(const Lagrange *problem, const PetscInt cell[3])
{
  return (PetscBool)(problem->block != OTHER_MATERIAL && IsInBlock(problem, cell));
}

/* The widths of the cells grow linearly. The box is 1 long along x, and without a stretch the cells are cubes. */
static inline PetscReal CellStart(const Lagrange *problem, PetscInt axis, PetscInt cell)
{
  const PetscReal s = (PetscReal)cell / (PetscReal)problem->cells[axis];

  return (PetscReal)cell / (PetscReal)problem->cells[0] * (2 + problem->stretch * s) / (2 + problem->stretch);
}

static inline PetscInt PressureSlot(const Assembly *assembly, PetscInt i)
{
  return assembly->components + (assembly->problem->pressure == DISCONTINUOUS ? i : 0);
}

static inline void MarkSlots(const Assembly *assembly, const Piece *piece, const PetscInt cell[3])
{
  const Lagrange *problem = assembly->problem;

  for (PetscInt i = 0; i < piece->nodes * assembly->components; i++) {
    const PetscInt *step  = piece->step[i % piece->nodes];
    unsigned char  *state = &assembly->state[SlotAt(assembly, cell, step, i / piece->nodes)];
    PetscBool       held  = (PetscBool)(*state == HELD_SLOT || (problem->block == HELD_BLOCK && IsHole(problem, cell)));

    for (PetscInt s = 0; s < 2 * problem->dim; s++)
      if (problem->sides[s] != 'N' && cell[s / 2] * problem->degree + step[s / 2] == s % 2 * (assembly->nodes[s / 2] - 1))
        held = PETSC_TRUE;
    if (held || !IsHole(problem, cell)) *state = held ? HELD_SLOT : FREE_SLOT;
  }
  for (PetscInt i = 0; i < piece->pressures && !IsHole(problem, cell); i++)
    assembly->state[SlotAt(assembly, cell, piece->step[piece->nodes + i], PressureSlot(assembly, i))] = FREE_SLOT;
}

/* A DMDA has a row for every slot. A shuffle keeps the rows of a node together, but the shares of the ranks need not. */
static inline PetscErrorCode NumberSlots(Assembly *assembly, DM *dm)
{
  const Lagrange *problem = assembly->problem;
  const PetscInt *n = assembly->nodes, nodes = n[0] * n[1] * n[2], slots = assembly->slots;
  PetscInt        next = 0, *order;
  PetscMPIInt     rank, size;
  AO              ordering;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &size));
  PetscCall(PetscMalloc1(nodes, &order));
  for (PetscInt i = 0; i < nodes; i++) {
    const PetscInt j = problem->numbering == SHUFFLED_ORDER
                           ? (PetscInt)(((uint64_t)(i * (int64_t)i) * 0x9e3779b97f4a7c15ULL >> 24) % (uint64_t)(i + 1))
                           : i;

    if (j < i) order[i] = order[j];
    order[j] = i;
  }
  for (PetscInt i = 0; i < nodes * slots; i++) {
    const PetscInt slot = order[i / slots] * slots + i % slots, state = assembly->state[slot];
    const int      kept = problem->numbering == DMDA_ORDER || state == FREE_SLOT || (state == HELD_SLOT && !problem->removed);

    assembly->number[slot] = kept ? next++ : -1;
    assembly->rows += kept && (int64_t)i * size / nodes / slots == rank;
  }
  PetscCall(PetscFree(order));
  if (problem->numbering != DMDA_ORDER) PetscFunctionReturn(0);
  PetscCall(DMDACreate(PETSC_COMM_WORLD, dm));
  PetscCall(DMSetDimension(*dm, problem->dim));
  PetscCall(DMDASetSizes(*dm, n[0], n[1], n[2]));
  PetscCall(DMDASetDof(*dm, slots));
  PetscCall(DMDASetStencilWidth(*dm, problem->degree));
  PetscCall(DMSetUp(*dm));
  PetscCall(DMDAGetAO(*dm, &ordering));
  PetscCall(AOApplicationToPetsc(ordering, nodes * slots, assembly->number));
  PetscCall(DMDAGetCorners(*dm, NULL, NULL, NULL, &next, &assembly->rows, NULL));
  assembly->rows *= next * slots;
  PetscCall(DMDAGetCorners(*dm, NULL, NULL, NULL, NULL, NULL, &next));
  assembly->rows *= next;
  PetscFunctionReturn(0);
}

/* Makes room for the rows, gives the idle ones their diagonal, and notes the points. */
static inline PetscErrorCode CreateMatrices(const Assembly *assembly, LagrangeSystem *system)
{
  const Lagrange *problem = assembly->problem;
  const PetscInt  p = problem->degree, dim = problem->dim,
                 total = assembly->nodes[0] * assembly->nodes[1] * assembly->nodes[2] * assembly->slots;
  PetscInt first, rows, *room[2], x[3];

  PetscFunctionBeginUser;
  PetscCall(VecCreateMPI(PETSC_COMM_WORLD, assembly->rows, PETSC_DETERMINE, &system->b));
  PetscCall(VecGetOwnershipRange(system->b, &first, NULL));
  PetscCall(VecGetSize(system->b, &rows));
  PetscCall(PetscCalloc2(assembly->rows, &room[0], assembly->rows, &room[1]));
  PetscCall(PetscMalloc1(assembly->rows * dim, &system->points));
  for (PetscInt slot = 0; slot < total; slot++) {
    const PetscInt row     = assembly->number[slot] - first;
    PetscInt       entries = problem->pressure ? dim + 2 : 1;

    if (row < 0 || row >= assembly->rows) continue;
    Unravel(assembly->nodes, slot / assembly->slots, x);
    for (PetscInt a = 0; a < dim; a++) {
      const PetscReal start = CellStart(problem, a, x[a] / p);

      system->points[row * dim + a] = start + assembly->position[x[a] % p] * (CellStart(problem, a, x[a] / p + 1) - start);
      entries *= x[a] % p ? p + 1 : 2 * p + 1;
    }
    room[0][row] = PetscMin(entries, assembly->rows);
    room[1][row] = PetscMin(entries, rows - assembly->rows);
  }
  for (int m = 0; m < (problem->pressure ? 2 : 1); m++) {
    Mat *mat = m ? &system->P : &system->A;

    PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, assembly->rows, assembly->rows, rows, rows, 0, room[0], 0, room[1], mat));
    for (PetscInt slot = 0; slot < total; slot++)
      if (assembly->number[slot] >= first && assembly->number[slot] < first + assembly->rows)
        PetscCall(MatSetValue(*mat, assembly->number[slot], assembly->number[slot], assembly->state[slot] != FREE_SLOT, ADD_VALUES));
  }
  PetscCall(PetscFree2(room[0], room[1]));
  PetscFunctionReturn(0);
}

/* The entry between two unknowns of a piece, in a cell of these widths: of A, or of P. */
static inline PetscReal PieceEntry(const Assembly *assembly, const Piece *piece, const PetscReal h[3], PetscReal a, PetscBool ofP,
                                   PetscInt i, PetscInt j)
{
  const PetscInt n = piece->nodes, velocities = n * assembly->components, low = PetscMin(i, j), high = PetscMax(i, j);
  PetscReal      entry = 0;

  if (low >= velocities) return ofP ? piece->pressureMass[i - velocities][j - velocities] / a : 0;
  if (high >= velocities) return ofP ? 0 : piece->divergence[low / n][(high - velocities) * n + low % n] / h[low / n];
  if (i / n != j / n) return 0;
  for (PetscInt d = 0; d < assembly->problem->dim; d++) entry += a * piece->stiffness[d][i % n * n + j % n] / (h[d] * h[d]);
  return entry + assembly->problem->shift * piece->mass[i % n * n + j % n];
}

/* The force is along the last component, and varies along x. Held unknowns keep their entries, as zeros. */
static inline PetscErrorCode AddPiece(const Assembly *assembly, const Piece *piece, const PetscInt cell[3], LagrangeSystem *system)
{
  const Lagrange *problem = assembly->problem;
  const PetscInt  n = piece->nodes, velocities = n * assembly->components, size = velocities + piece->pressures;
  const PetscReal a = IsInBlock(problem, cell) ? problem->contrast : 1, force = PetscCosReal(4 * CellStart(problem, 0, cell[0]) + 1);
  PetscReal       h[3] = {1, 1, 1};
  PetscInt       *row;
  PetscScalar    *entry, *free;

  PetscFunctionBeginUser;
  PetscCall(PetscMalloc3(size, &row, size * size, &entry, size, &free));
  for (PetscInt d = 0; d < problem->dim; d++) h[d] = CellStart(problem, d, cell[d] + 1) - CellStart(problem, d, cell[d]);
  for (PetscInt i = 0; i < size; i++) {
    const PetscInt slot = i < velocities ? SlotAt(assembly, cell, piece->step[i % n], i / n)
                                         : SlotAt(assembly, cell, piece->step[n + i - velocities], PressureSlot(assembly, i - velocities));

    row[i]   = assembly->number[slot];
    free[i]  = assembly->state[slot] == FREE_SLOT;
    entry[i] = 0;
    for (PetscInt j = 0; j < n && i / n == assembly->components - 1 && i < velocities; j++)
      entry[i] += free[i] * force * h[0] * h[1] * h[2] * piece->mass[i % n * n + j];
  }
  PetscCall(VecSetValues(system->b, size, row, entry, ADD_VALUES));
  for (int m = 0; m < (problem->pressure ? 2 : 1); m++) {
    for (PetscInt i = 0; i < size; i++)
      for (PetscInt j = 0; j < size; j++)
        entry[i * size + j] = free[i] * free[j] * h[0] * h[1] * h[2] * PieceEntry(assembly, piece, h, a, (PetscBool)m, i, j);
    PetscCall(MatSetValues(m ? system->P : system->A, size, row, size, row, entry, ADD_VALUES));
  }
  PetscCall(PetscFree3(row, entry, free));
  PetscFunctionReturn(0);
}

static inline PetscErrorCode BeginAssembly(const Lagrange *problem, Assembly *assembly)
{
  const PetscInt p = problem->degree, dim = problem->dim;
  PetscReal      weight[HIGHEST_DEGREE + 1];

  PetscFunctionBeginUser;
  PetscCheck(dim >= 2 && dim <= 3 && p >= 1 && p <= HIGHEST_DEGREE && (p == 2 || !(problem->simplices || problem->pressure)) &&
                 problem->cells[0] > 0 && problem->cells[1] > 0 && (dim == 2 || problem->cells[2] > 0) &&
                 !(problem->simplices && problem->pressure == DISCONTINUOUS),
             PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE,
             "Give some cells in 2D or 3D, and a degree from 1 to %d; simplices and Stokes flow take 2, and together a continuous pressure",
             HIGHEST_DEGREE);
  *assembly       = (Assembly){problem, .components = problem->pressure ? dim : 1};
  assembly->slots = assembly->components + (problem->pressure == DISCONTINUOUS ? dim + 1 : problem->pressure == CONTINUOUS);
  for (PetscInt a = 0; a < 3; a++) assembly->nodes[a] = a < dim ? problem->cells[a] * p + 1 : 1;
  PetscCall(PetscDTGaussLobattoLegendreQuadrature(p + 1, PETSCGAUSSLOBATTOLEGENDRE_VIA_NEWTON, assembly->position, weight));
  for (PetscInt i = 0; i <= p; i++)
    assembly->position[i] = problem->equispaced ? (PetscReal)i / (PetscReal)p : (1 + assembly->position[i]) / 2;
  const PetscInt slots = assembly->nodes[0] * assembly->nodes[1] * assembly->nodes[2] * assembly->slots;

  PetscCall(PetscCalloc2(slots, &assembly->number, slots, &assembly->state));
  PetscFunctionReturn(0);
}

static inline PetscErrorCode LagrangeAssemble(const Lagrange *problem, LagrangeSystem *system)
{
  static const PetscInt orders[6][3] = {{0, 1, 2}, {1, 0, 2}, {0, 2, 1}, {1, 2, 0}, {2, 0, 1}, {2, 1, 0}};
  const PetscInt        pieces       = !problem->simplices ? 1 : problem->dim == 2 ? 2 : 6;
  const PetscInt        extent[3]    = {problem->cells[0], problem->cells[1], problem->dim == 3 ? problem->cells[2] : 1};
  const PetscInt        cells        = extent[0] * extent[1] * extent[2];
  Assembly              assembly     = {0};
  Piece                 piece[6];
  PetscInt              cell[3];
  PetscMPIInt           rank, size;

  PetscFunctionBeginUser;
  *system = (LagrangeSystem){0};
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &size));
  PetscCall(BeginAssembly(problem, &assembly));
  for (PetscInt i = 0; i < pieces; i++) PetscCall(IntegratePiece(&assembly, orders[i], &piece[i]));
  for (PetscInt i = 0; i < cells * pieces; i++) {
    Unravel(extent, i / pieces, cell);
    MarkSlots(&assembly, &piece[i % pieces], cell);
  }
  PetscCall(NumberSlots(&assembly, &system->dm));
  PetscCall(CreateMatrices(&assembly, system));
  PetscCall(VecSetOption(system->b, VEC_IGNORE_NEGATIVE_INDICES, PETSC_TRUE));
  for (PetscInt i = 0; i < cells * pieces; i++) {
    Unravel(extent, i / pieces, cell);
    if ((int64_t)(i / pieces) * size / cells == rank && !IsHole(problem, cell))
      PetscCall(AddPiece(&assembly, &piece[i % pieces], cell, system));
  }
  PetscCall(VecAssemblyBegin(system->b));
  PetscCall(VecAssemblyEnd(system->b));
  if (!system->P) PetscCall(PetscObjectReference((PetscObject)(system->P = system->A)));
  for (int m = 0; m < (problem->pressure ? 2 : 1); m++) {
    PetscCall(MatAssemblyBegin(m ? system->P : system->A, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(m ? system->P : system->A, MAT_FINAL_ASSEMBLY));
  }
  for (PetscInt i = 0; i < pieces; i++) PetscCall(PetscFree2(piece[i].step, piece[i].mass));
  PetscCall(PetscFree2(assembly.number, assembly.state));
  PetscFunctionReturn(0);
}

static inline PetscErrorCode LagrangeSystemReset(LagrangeSystem *system)
{
  PetscFunctionBeginUser;
  PetscCall(DMDestroy(&system->dm));
  PetscCall(MatDestroy(&system->A));
  PetscCall(MatDestroy(&system->P));
  PetscCall(VecDestroy(&system->b));
  PetscCall(PetscFree(system->points));
  PetscFunctionReturn(0);
}
