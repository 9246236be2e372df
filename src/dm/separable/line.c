/* The rows are a ladder of links and sinks. The conductance to the ground through all earlier nodes follows from node to node with no
   subtraction, so it is exactly zero where the matrix is singular. Entries beyond the neighbours join the diagonal. */
#include "dm/separable/line.h"
#include "dm/model/fixed.h"
#include "dm/separable/links.h"

/* Leaves each row's links in the model, over its diagonal, and returns its sink likewise. */
static PetscScalar ReadRung(Scan *scan, Reader *reader, const Site *site, PetscInt fault[])
{
  const PetscScalar *value = reader->value;
  const PetscInt     i = site->node, last = scan->patch->grid->extent[0] - 1;
  ModelLine         *line = &scan->model->line;
  PetscScalar        inverse, sink;
  PetscInt           reaches;
  Links              links;

  ReaderGetLinks(reader, site, 1, &links, &reaches);
  if (!links.size || reaches > 1) ScanNoteFault(scan, site, fault);
  scan->diagonal[i] = links.diagonal;
  scan->kind[i]     = links.rest <= PETSC_MACHINE_EPSILON * links.size || !links.size ? FIXED : reaches ? OUTER : 0;
  line->lower[i] = line->upper[i] = 0;
  if (scan->kind[i] & FIXED) return 1;
  inverse = 1 / links.diagonal;
  if (site->x[0] > 0) line->lower[i] = -value[CENTRE - 1] * inverse;
  if (site->x[0] < last) line->upper[i] = -value[CENTRE + 1] * inverse;
  sink = (value[CENTRE] + (value[CENTRE - 1] + value[CENTRE + 1]) + value[FAR_SLOT]) * inverse;
  return links.sum == 0 ? 0 : sink;
}

/* `grounded` is the share of a node's conductance that does not lead to the next. A chamber with none is tied down at its last node. */
static void Eliminate(Scan *scan, const PetscScalar sink[], PetscScalar *grounded)
{
  ModelLine *line = &scan->model->line;

  for (PetscInt i = 0; i < scan->patch->grid->nodes; i++) {
    PetscScalar ground = sink[i] + line->lower[i] * *grounded, inverse;

    if (PetscAbsScalar(ground + line->upper[i]) < 1e-15) ground += 1;
    inverse = 1 / (ground + line->upper[i]);
    if (PetscRealPart(inverse) < 0) scan->model->indefinite = PETSC_TRUE;
    scan->diagonal[i] *= ground + line->upper[i];
    line->lower[i] *= inverse;
    line->upper[i] *= inverse;
    *grounded = ground * inverse;
  }
}

static PetscErrorCode EliminateInTurn(Scan *scan, const PetscScalar sink[])
{
  const FMMGrid *grid     = scan->patch->grid;
  PetscScalar    grounded = 0;
  PetscMPIInt    tag;

  PetscFunctionBegin;
  PetscCall(PetscCommGetNewTag(grid->comm, &tag));
  if (grid->rank) PetscCallMPI(MPI_Recv(&grounded, 1, MPIU_SCALAR, grid->rank - 1, tag, grid->comm, MPI_STATUS_IGNORE));
  Eliminate(scan, sink, &grounded);
  if (grid->rank + 1 < grid->size) PetscCallMPI(MPI_Send(&grounded, 1, MPIU_SCALAR, grid->rank + 1, tag, grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ScanLine(Scan *scan)
{
  const PetscInt nodes         = scan->patch->grid->nodes;
  Model         *model         = scan->model;
  PetscInt       fault[FAULTS] = NO_FAULTS, free = 0;
  PetscScalar   *sink;
  Reader        *reader;

  PetscFunctionBegin;
  model->kernel = MODEL_LINE;
  PetscCall(PetscMalloc2(nodes + 1, &model->line.lower, nodes + 1, &model->line.upper));
  PetscCall(PetscMalloc1(nodes + 1, &sink));
  PetscCall(ReaderCreate(scan->patch, model->field, &reader));
  for (Site site = {.node = -1}; PatchNext(scan->patch, &site);) {
    sink[site.node] = ReadRung(scan, reader, &site, fault);
    free += !(scan->kind[site.node] & FIXED);
    model->approximated += scan->kind[site.node] == OUTER;
  }
  PetscCall(FMMAllreduce(&model->approximated, 1, MPIU_INT, MPI_SUM, model->grid->comm));
  PetscCall(EliminateInTurn(scan, sink));
  PetscCall(PetscFree(reader));
  PetscCall(PetscFree(sink));
  PetscCall(ScanFinishKinds(scan, free, fault));
  ReturnIfFailed(scan->failure);
  PetscCall(ScanLiftFixedColumns(scan));
  PetscFunctionReturn(PETSC_SUCCESS);
}
