/* The pass over all rows. Most rows of most matrices repeat the one before, which takes only a comparison of memory to see. */
#include "dm/survey.h"
#include "fmm/util/buffer.h"

/* The first row that has each of these is reported. */
enum { NOT_FINITE, ZERO_DIAGONAL, TOO_LONG, FAULTS };

static void ExamineRow(Survey *survey, PetscInt node, PetscInt fault[FAULTS])
{
  const Patch *patch    = survey->patch;
  PetscScalar  diagonal = 0;
  PetscReal    largest = 0, total = 0;
  PetscInt     length = 0, found = FAULTS;

  for (MatrixCursor at = PatchRow(patch, survey->field, node); MatrixNextInField(&at, patch->fields); length++) {
    const PetscReal size = PetscAbsReal(PetscRealPart(at.value)) + PetscAbsReal(PetscImaginaryPart(at.value));

    total += size;
    if (at.column == at.row) diagonal = at.value;
    else largest = isgreater(size, largest) ? size : largest;
  }
  if (!isfinite(total)) found = NOT_FINITE;
  else if (diagonal == 0) found = ZERO_DIAGONAL;
  else if (length > BEM_MAX_ENTRIES && !patch->embedding->points.dim) found = TOO_LONG;
  else if (largest <= PETSC_MACHINE_EPSILON * (PetscAbsReal(PetscRealPart(diagonal)) + PetscAbsReal(PetscImaginaryPart(diagonal))))
    survey->shape[node] |= LONE;
  if (found != FAULTS) fault[found] = PetscMin(fault[found], MatrixUserRow(patch->matrix, node * patch->fields + survey->field));
  survey->diagonal[node] = diagonal;
}

/* The quick way for a row of one field whose diagonal is known to be its k-th entry. Returns false if the row may be lone or at fault. */
static inline PetscBool ExamineUsualRow(Survey *survey, PetscInt node, PetscInt k)
{
  const MatrixPart  *own   = &survey->patch->matrix->own;
  const PetscScalar *value = own->value + own->start[node];
  PetscReal          total = 0;

  for (PetscInt e = 0; e < MatrixPartLength(own, node); e++) total += PetscAbsScalar(value[e]);
  survey->diagonal[node] = value[k];
  return (PetscBool)(isfinite(total) && value[k] != 0 && total > (1 + SAME_ENTRY) * PetscAbsScalar(value[k]));
}

/* The nodes from `first` up to `end` have all their neighbours along x, and so has the one before them. Rows are compared with their
   forerunners all at once, and one by one only where that fails. */
static void ExamineStretch(Survey *survey, PetscInt first, PetscInt end, PetscInt fault[FAULTS])
{
  const Matrix   *matrix = survey->patch->matrix;
  const PetscInt  fields = survey->patch->fields, length = MatrixPartLength(&matrix->own, first);
  const PetscBool aligned = MatrixRowsAlign(matrix, first * fields, end * fields, fields);
  const PetscBool repeat  = aligned ? MatrixPartRepeats(&matrix->own, first * fields, end * fields, fields)
                                    : MatrixRowsRepeat(matrix, first * fields, end * fields, fields);
  PetscInt        k       = aligned && fields == 1 && length <= BEM_MAX_ENTRIES ? 0 : length;

  while (k < length && matrix->own.column[matrix->own.start[first] + k] != first) k++;
  for (PetscInt node = first, n; node < end; node += n) {
    const PetscInt    row    = node * fields + survey->field;
    const PetscScalar before = survey->diagonal[node - 1];

    n                   = repeat ? end - first : 1;
    survey->shape[node] = aligned || MatrixRowsAlign(matrix, row, row + 1, fields) ? ALIGNED : 0;
    if (!repeat && k < length && ExamineUsualRow(survey, node, k) && survey->diagonal[node] != before) continue;
    if (repeat || (survey->shape[node] && MatrixPartRepeats(&matrix->own, row, row + 1, fields))) {
      memset(survey->shape + node, (survey->shape[node - 1] & LONE) | (aligned || !repeat ? ALIGNED : 0) | REPEATS, (size_t)n);
      for (PetscInt i = node; i < node + n; i++) survey->diagonal[i] = before;
    } else ExamineRow(survey, node, fault);
  }
}

static PetscErrorCode ReportFaults(const Patch *patch, PetscInt fault[FAULTS], Failure *failure)
{
  MPI_Comm comm = patch->grid->comm;

  PetscFunctionBegin;
  PetscCall(FMMAllreduce(fault, FAULTS, MPIU_INT, MPI_MIN, comm));
  FailUnless(fault[NOT_FINITE] == PETSC_MAX_INT, failure, PETSC_ERR_FP,
             "Row %" PetscInt_FMT " of Pmat holds NaN or Inf; run with -fp_trap to find where it is made", fault[NOT_FINITE]);
  PetscCheck(fault[ZERO_DIAGONAL] == PETSC_MAX_INT, comm, PETSC_ERR_SUP,
             "Row %" PetscInt_FMT
             " of Pmat has a zero diagonal, and is in no field that PCFMM can call pressure; give an unused node a unit "
             "diagonal, or for a saddle point %s",
             fault[ZERO_DIAGONAL],
             patch->fields > 1 || patch->embedding->points.dim ? "use -pc_type fieldsplit" : "attach its DMDA or DMStag with KSPSetDM()");
  PetscCheck(fault[TOO_LONG] == PETSC_MAX_INT, comm, PETSC_ERR_SUP,
             "Row %" PetscInt_FMT " of Pmat has more than the %d entries that PCFMM supports; pass a compact Pmat without that constraint",
             fault[TOO_LONG], BEM_MAX_ENTRIES);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SurveySetUp(const Patch *patch, PetscInt field, Survey *survey, Failure *failure)
{
  const FMMGrid *grid          = patch->grid;
  PetscInt       fault[FAULTS] = {PETSC_MAX_INT, PETSC_MAX_INT, PETSC_MAX_INT};

  PetscFunctionBegin;
  *survey = (Survey){.patch = patch, .field = field};
  PetscCall(PetscCalloc1(patch->size, &survey->shape));
  PetscCall(FMMMallocMapped(patch->size, &survey->diagonal));
  for (PetscInt r = 0, first = 0; r < grid->runs; first += grid->run[r++].length) {
    const PetscInt last = first + grid->run[r].length - 1;

    for (PetscInt node = first; node < PetscMin(first + 2, last); node++) ExamineRow(survey, node, fault);
    for (PetscInt node = first + 2; node < last; node += MATRIX_STRETCH)
      ExamineStretch(survey, node, PetscMin(node + MATRIX_STRETCH, last), fault);
    ExamineRow(survey, last, fault);
  }
  PetscCall(ReportFaults(patch, fault, failure));
  ReturnIfFailed(failure);
  PetscCall(PatchUpdate(patch, MPI_UNSIGNED_CHAR, 1, survey->shape));
  PetscCall(PatchUpdate(patch, MPIU_SCALAR, sizeof(PetscScalar), survey->diagonal));
  if (!patch->embedding->points.dim) PetscCall(SurveySample(survey));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SurveyReset(Survey *survey)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(survey->shape));
  PetscCall(PetscFree(survey->diagonal));
  PetscFunctionReturn(PETSC_SUCCESS);
}
