/* The rest is found by classical Gram-Schmidt, which is repeated until a pass takes away less than it leaves. */
#include "ksp/ledger.h"

/* A rest below this, beside the right-hand side, is the rounding with which that was formed. */
#define ROUNDING (16 * PETSC_MACHINE_EPSILON)

/* So many values of z stay in cache while the answers are added to them. */
#define BLOCK 1024

#if defined(PETSC_USE_COMPLEX)
typedef float _Complex Single;
#else
typedef float Single;
#endif

PetscErrorCode FMMLedgerOpen(PetscInt length, FMMLedger *ledger)
{
  PetscFunctionBegin;
  ledger->count = 0;
  if (ledger->inputs.most && ledger->inputs.length == length) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMLedgerReset(ledger));
  PetscCall(FMMSpaceInitialize(length, (PetscBool)PetscDefined(USE_COMPLEX), FMM_LEDGER_ENTRIES, &ledger->inputs));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMLedgerReset(FMMLedger *ledger)
{
  PetscFunctionBegin;
  PetscCall(FMMSpaceReset(&ledger->inputs));
  for (PetscInt j = 0; j < FMM_LEDGER_ENTRIES; j++) PetscCall(FMMBufferReset(&ledger->answer[j]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One pass, with one reduction. Gives the squared norms of f before it, and of what it takes. */
static PetscErrorCode Project(FMMLedger *ledger, MPI_Comm comm, double f[], double *before, double *taken)
{
  const FMMSpace *Q = &ledger->inputs;
  FMMComplex      dot[FMM_LEDGER_ENTRIES + 1];

  PetscFunctionBegin;

  dot[Q->count] = FMMSpaceInner(Q, f, f);
  PetscCall(FMMSpaceProject(Q, comm, 1, dot, f, ledger->along, taken));
  *before = creal(dot[Q->count]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMLedgerSplit(FMMLedger *ledger, MPI_Comm comm, PetscScalar f[], PetscReal *norm)
{
  const double least  = PetscSqr(ROUNDING * *norm);
  double       before = PetscSqr(*norm), taken = 0;

  PetscFunctionBegin;
  ledger->inputs.count = ledger->count;
  for (PetscInt j = 0; j < FMM_LEDGER_ENTRIES; j++) ledger->along[j] = 0;
  for (PetscBool again = (PetscBool)(ledger->inputs.count > 0); again; again = (PetscBool)(2 * taken > before && before > least))
    PetscCall(Project(ledger, comm, (double *)f, &before, &taken));
  *norm = before - taken > least ? sqrt(before - taken) : 0;
  if (*norm == 0) PetscCall(PetscArrayzero(f, ledger->inputs.length));
  else if (!FMMLedgerIsFull(ledger)) PetscCall(FMMSpaceAppend(&ledger->inputs, 1 / *norm, (const double *)f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Keeps z / norm as the last answer. Whatever its rounding, what is kept is the answer from then on. */
static PetscErrorCode Record(FMMLedger *ledger, PetscReal norm, PetscBool single, const PetscScalar z[])
{
  const PetscInt  n = ledger->inputs.length, j = ledger->count++;
  const PetscReal inverse = 1 / norm;

  PetscFunctionBegin;
  ledger->single[j] = single;
  ledger->along[j]  = norm;
  PetscCall(FMMBufferResize(&ledger->answer[j], (size_t)n * (single ? sizeof(Single) : sizeof(PetscScalar))));
  for (PetscInt i = 0; i < n && single; i++) ((Single *)ledger->answer[j].data)[i] = (Single)(inverse * z[i]);
  for (PetscInt i = 0; i < n && !single; i++) ((PetscScalar *)ledger->answer[j].data)[i] = inverse * z[i];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void AddAnswer(const FMMLedger *ledger, PetscInt j, PetscInt first, PetscInt end, PetscScalar *restrict z)
{
  const PetscScalar factor = (PetscScalar)ledger->along[j];
  const void       *answer = ledger->answer[j].data;

  if (ledger->single[j])
    for (PetscInt i = first; i < end; i++) z[i] += factor * ((const Single *)answer)[i];
  else
    for (PetscInt i = first; i < end; i++) z[i] += factor * ((const PetscScalar *)answer)[i];
}

PetscErrorCode FMMLedgerJoin(FMMLedger *ledger, PetscReal norm, PetscBool single, PetscScalar z[])
{
  const PetscBool records = (PetscBool)(ledger->inputs.count > ledger->count);

  PetscFunctionBegin;
  if (records) PetscCall(Record(ledger, norm, single, z));
  for (PetscInt first = 0; first < ledger->inputs.length; first += BLOCK) {
    const PetscInt end = PetscMin(first + BLOCK, ledger->inputs.length);

    if (records) PetscCall(PetscArrayzero(z + first, end - first));
    for (PetscInt j = 0; j < ledger->count; j++) AddAnswer(ledger, j, first, end, z);
  }
  PetscCall(PetscLogFlops(2.0 * (double)ledger->count * (double)ledger->inputs.length));
  PetscFunctionReturn(PETSC_SUCCESS);
}
