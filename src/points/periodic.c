/* The distant images act between the nodes of the cells. The boxes of the tree's top level hold the coefficients of the cells. Their owners
   turn those into charges on the nodes, and the potentials there back into coefficients. A sum of few points has no tree and no bases,
   which would take far longer to make than it does: its points go straight to the nodes and back. */
#include "points/periodic.h"
#include "fmm/util/log.h"
#include "points/background.h"
#include "points/potentials.h"

/* The quadrature for the images errs by this fraction of the tolerance. Its error has the same sign for all sources. */
#define QUADRATURE_SHARE 0.1

static const FMMTreeLevel *TopLevel(const Plan *plan)
{
  return &plan->tree->level[plan->tree->operators->levels - 1];
}

static PetscInt CellIndex(const Curve *curve, const int64_t cell[3])
{
  return (PetscInt)(cell[0] + curve->cells[0] * (cell[1] + curve->cells[1] * cell[2]));
}

static PetscErrorCode SetUpImages(const FMMExpansion *expansion, double tol, Plan *plan)
{
  const Curve *curve = &plan->curve;
  FMMCells     cells = {.dim = (int)curve->dim, .order = expansion->order};

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(cells.node, expansion->node, cells.order));
  PetscCall(PetscArraycpy(cells.barycentric, expansion->barycentric, cells.order));
  for (int a = 0; a < 3; a++) {
    cells.count[a]  = curve->cells[a];
    cells.side[a]   = CurveSide(curve, a, curve->top);
    cells.period[a] = curve->period[a];
  }
  PetscCall(FMMCheckCount(curve->comm, (double)PlanPlanes(plan) * (double)FMMCountNodes(&cells), INT_MAX,
                          "numbers on the nodes of the periodic cells"));
  PetscCall(FMMLogBegin(FMM_EVENT_OPERATORS));
  PetscCall(FMMImagesSetUp(curve->comm, &plan->radial, &cells, QUADRATURE_SHARE * tol, &plan->periodic.images));
  PetscCall(FMMLogEnd(FMM_EVENT_OPERATORS));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TraversalPrepareImages(const Traversal *traversal, const FMMExpansion *expansion, double tol)
{
  Plan          *plan     = traversal->plan;
  const Curve   *curve    = &plan->curve;
  const Tier    *tier     = &traversal->tier[curve->top];
  Periodic      *periodic = &plan->periodic;
  const PetscInt owned    = plan->tree ? TopLevel(plan)->owned.count : 0;

  PetscFunctionBegin;
  PetscCall(SetUpImages(expansion, tol, plan));
  const PetscInt numbers = PlanPlanes(plan) * FMMCountNodes(&periodic->images->cells);

  PetscCall(PetscCalloc4(numbers, &periodic->nodes[0], numbers, &periodic->nodes[1], curve->cells[0] * curve->cells[1] * curve->cells[2],
                         &periodic->points, owned, &periodic->first));
  for (const Box *box = tier->box; box < tier->box + tier->count; box++) {
    const Box *parent = &tier[-1].box[box->parent];

    if (IsLocal(box)) PetscCall(PetscArraycpy(periodic->points[CellIndex(curve, box->cell)], box->local, 2));
    for (int a = 0; a < 3 && parent->place != NONE && parent->place < owned; a++)
      periodic->first[parent->place][a] = 2 * (int)parent->cell[a];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PlanForgetCells(Plan *plan)
{
  return PetscFree4(plan->periodic.nodes[0], plan->periodic.nodes[1], plan->periodic.points, plan->periodic.first);
}

/* Where the nodes of a cell lie in the grid of all, as in FMMInterpolation. */
static void PlaceNodes(const FMMCells *cells, const int cell[3], int place[3][FMM_MAX_ORDER])
{
  for (int a = 0, stride = 1; a < 3; stride *= (int)FMMNodesAlong(cells, a++))
    for (int i = 0; i < cells->order; i++) place[a][i] = a < cells->dim ? (cell[a] * cells->order + i) * stride : 0;
}

/* The same in the mirror form of one cell. */
static void PlaceMirrored(const FMMCells *cells, int place[3][FMM_MAX_ORDER])
{
  FMMMirrorPlaces(cells->dim, (PetscInt[]){cells->order, cells->order, cells->order}, (int *[]){place[0], place[1], place[2]});
}

/* Copies the nodes of a cell from mirror form to the grid of all, or back. */
static void CopyNodes(const FMMCells *cells, const int cell[3], PetscBool back, double mirror[], double grid[])
{
  int place[3][FMM_MAX_ORDER], mirrored[3][FMM_MAX_ORDER];

  PlaceNodes(cells, cell, place);
  PlaceMirrored(cells, mirrored);
  for (int k = 0; k < (cells->dim == 3 ? cells->order : 1); k++) {
    for (int j = 0; j < cells->order; j++) {
      for (int i = 0; i < cells->order; i++) {
        double *own = mirror + mirrored[0][i] + mirrored[1][j] + mirrored[2][k], *all = grid + place[0][i] + place[1][j] + place[2][k];

        *(back ? own : all) = *(back ? all : own);
      }
    }
  }
}

/* The Hadamard transform of so many slots, times a factor. */
static void ChangeForm(int classes, PetscInt slots, double factor, double data[])
{
  for (PetscInt j = 0; j < slots; j++) FMMHadamard(classes, classes - 1, 1, data + j * classes);
  for (PetscInt i = 0; i < slots * classes; i++) data[i] *= factor;
}

/* For one plane: turns the coefficients of the cell that is child r of a box in mirror form into values on its nodes, or back. */
static void ConvertCell(const Plan *plan, const int first[3], int r, PetscBool back, double box[], double work[], double grid[])
{
  const FMMCells     *cells     = &plan->periodic.images->cells;
  const FMMExpansion *expansion = plan->expansions.at[plan->curve.top];
  const FMMLevel     *level     = &expansion->level;
  const int           classes   = 1 << cells->dim;
  const double        factor    = 1 / (sqrt(classes) * plan->expansions.weight[plan->curve.top]);
  int                 cell[3]   = {0, 0, 0};

  for (int a = 0; a < cells->dim; a++)
    if ((cell[a] = first[a] + 1 - FMMHasAxis(r, a)) >= cells->count[a]) return;
  memset(work, 0, (size_t)(level->slots * classes) * sizeof(double));
  if (back) CopyNodes(cells, cell, back, work, grid);
  if (back) ChangeForm(classes, level->slots, factor, work);
  for (PetscInt k = 0; k < level->rank; k++) {
    const FMMBasisFunction f = level->function[k];
    const double *basis = level->basis + k * level->slots, sign = FMMCharacter(f.parity, r), coefficient = sign * box[f.slot * classes + r];
    double        sum = 0;

    for (PetscInt j = 0; j < level->slots && back; j++) sum += basis[j] * work[j * classes + f.parity];
    for (PetscInt j = 0; j < level->slots && !back; j++) work[j * classes + f.parity] += basis[j] * coefficient;
    box[f.slot * classes + r] += sign * sum;
  }
  if (!back) ChangeForm(classes, level->slots, factor, work);
  if (!back) CopyNodes(cells, cell, back, work, grid);
}

/* Turns the sources of the owned top boxes into charges on the nodes, or adds the potentials there to their targets. */
static PetscErrorCode ConvertBoxes(const Plan *plan, PetscBool back)
{
  const FMMRoutines  *routines = plan->routines;
  const FMMTreeLevel *top      = TopLevel(plan);
  const int           classes = 1 << plan->curve.dim, planes = PlanPlanes(plan),
            length     = plan->tree->operators->packed[top - plan->tree->level].length;
  const PetscInt nodes = FMMCountNodes(&plan->periodic.images->cells);
  double        *box, *held, *work;

  PetscFunctionBegin;
  PetscCall(PetscMalloc3(length, &box, length, &held, plan->expansions.at[plan->curve.top]->packed.length, &work));
  for (PetscInt i = 0; i < top->owned.count * planes; i++) {
    char *stored = (back ? top->targets.data : top->sources.data) + (size_t)i * (size_t)length * routines->bytes;

    routines->gather(length, NULL, held, 1, 1, stored);
    for (int e = 0; e < length; e++) box[e] = back ? 0 : held[e];
    ChangeForm(classes, length / classes, 1.0 / classes, box);
    for (int r = 0; r < classes; r++)
      ConvertCell(plan, plan->periodic.first[i / planes], r, back, box, work, plan->periodic.nodes[back] + i % planes * nodes);
    if (!back) continue;
    ChangeForm(classes, length / classes, 1.0 / classes, box);
    for (int e = 0; e < length; e++) held[e] += box[e];
    routines->scatter(length, NULL, held, 1, 1, stored);
  }
  PetscCall(PetscFree3(box, held, work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Spreads some sources of a cell onto `data`, in mirror form. Or, if there are `jets`, adds to those the potential at some points of the
   cell, and `data` is the grid of all. Its planes are `plane` numbers apart. */
static void ExpandCell(const Plan *plan, const int cell[3], const FMMCloud *points, FMMRange range, double data[], PetscInt plane,
                       double jets[])
{
  const FMMCells *cells = &plan->periodic.images->cells;
  double          centre[3][2], parent[3][2];
  int             place[3][FMM_MAX_ORDER];
  Nodes           nodes = {FMMRoutinesFind(FMM_SIMD_BEST, PETSC_FALSE),
                           {cells->dim,
                            cells->order,
                            cells->node,
                            cells->barycentric,
                            {place[0], place[1], place[2]},
                            points,
                            range,
                            (const double(*)[2])centre,
                            {0, 0, 0}},
                           (char *)data,
                           (size_t)plane * sizeof(double),
                           1,
                           (const double(*)[2])parent};

  for (int a = 0; a < (cells->dim == 2 ? 2 : 3); a++) {
    nodes.box.scale[a] = 4 / cells->side[a];
    CurveFindCentre(&plan->curve, a, plan->curve.top, cell[a] + 0.5, centre[a]);
    CurveFindCentre(&plan->curve, a, plan->curve.top, cell[a] | 1, parent[a]);
  }
  if (jets) {
    PlaceNodes(cells, cell, place);
    PlanInterpolate(plan, &nodes, jets);
  } else {
    PlaceMirrored(cells, place);
    PlanSpread(plan, &nodes);
  }
}

/* Without a tree: turns the sources into charges on the nodes, or adds the potentials there to the targets. */
static PetscErrorCode ConvertPoints(const Plan *plan, PetscBool back)
{
  const Periodic *periodic = &plan->periodic;
  const int      *count    = plan->curve.cells;
  const PetscInt  nodes = FMMCountNodes(&periodic->images->cells), length = nodes / (count[0] * count[1] * count[2]) + FMM_LINE;
  double         *mirror;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(PlanPlanes(plan) * length, &mirror));
  for (int c = 0; c < count[0] * count[1] * count[2]; c++) {
    const int      cell[3] = {c % count[0], c / count[0] % count[1], c / count[0] / count[1]};
    const FMMRange range   = periodic->points[c][back ? TARGETS : SOURCES];

    if (!range.count) continue;
    if (back) {
      ExpandCell(plan, cell, plan->cloud, range, periodic->nodes[1], nodes,
                 (double *)plan->output + range.first * PlanStride(plan, TARGETS));
      continue;
    }
    PetscCall(PetscArrayzero(mirror, PlanPlanes(plan) * length));
    ExpandCell(plan, cell, &plan->points[SOURCES].cloud, range, mirror, length, NULL);
    for (int p = 0; p < PlanPlanes(plan); p++)
      CopyNodes(&periodic->images->cells, cell, PETSC_FALSE, mirror + p * length, periodic->nodes[0] + p * nodes);
  }
  PetscCall(PetscFree(mirror));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PlanAddImages(Plan *plan)
{
  Periodic      *periodic = &plan->periodic;
  const PetscInt numbers  = PlanPlanes(plan) * FMMCountNodes(&periodic->images->cells);

  PetscFunctionBegin;
  PetscCall(FMMLogBegin(FMM_EVENT_IMAGES));
  PetscCall(PetscArrayzero(periodic->nodes[0], numbers));
  PetscCall((plan->tree ? ConvertBoxes : ConvertPoints)(plan, PETSC_FALSE));
  PetscCall(FMMAllreduce(periodic->nodes[0], (PetscMPIInt)numbers, MPI_DOUBLE, MPI_SUM, plan->curve.comm));
  PetscCall(FMMImagesApply(plan->curve.comm, periodic->images, PlanPlanes(plan), periodic->nodes[0], periodic->nodes[1]));
  PetscCall((plan->tree ? ConvertBoxes : ConvertPoints)(plan, PETSC_TRUE));
  PetscCall(FMMLogEnd(FMM_EVENT_IMAGES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static int CellOf(const Curve *curve, const FMMCloud *points, PetscInt point, int axis)
{
  return (int)PetscClipInterval((points->x[axis][point] - curve->corner[axis]) * (1 / CurveSide(curve, axis, curve->top)), 0,
                                curve->cells[axis] - 1);
}

void PlanEvaluateImages(const Plan *plan, const FMMCloud *points, PetscInt point, double jets[])
{
  int cell[3] = {0, 0, 0};

  for (int a = 0; a < plan->curve.dim; a++) cell[a] = CellOf(&plan->curve, points, point, a);
  ExpandCell(plan, cell, points, (FMMRange){point, 1}, plan->periodic.nodes[1], FMMCountNodes(&plan->periodic.images->cells), jets);
  PlanAddBackground(plan, points, (FMMRange){point, 1}, jets);
}

PetscBool PlanIsNextTo(const Plan *plan, const FMMCloud *points, PetscInt point, const PetscInt x[3])
{
  for (int a = 0; a < plan->curve.dim; a++)
    if (PetscAbsInt(x[a] - CellOf(&plan->curve, points, point, a)) > 1) return PETSC_FALSE;
  return PETSC_TRUE;
}

PetscBool PlanFindCell(const Plan *plan, const PetscInt x[3], int image[3], FMMRange *sources)
{
  const Curve *curve   = &plan->curve;
  int64_t      cell[3] = {0, 0, 0};

  for (int a = 0; a < curve->dim; a++) {
    image[a] = (x[a] >= curve->cells[a]) - (x[a] < 0);
    cell[a]  = x[a] - image[a] * curve->cells[a];
    if (image[a] && curve->period[a] == 0) return PETSC_FALSE;
  }
  *sources = plan->periodic.points[CellIndex(curve, cell)][SOURCES];
  return PETSC_TRUE;
}
