/* A *ledger* makes one linear operator of an approximate inverse that is not linear, by defining that operator as it is used. It keeps the
   right-hand sides seen so far, made orthonormal, and their answers. A new one is f = Q c + rest. Only the rest is solved for, by any means
   and in any precision, and the answer to f is S c plus that. The rest and its answer then join Q and S.

   Once the ledger is full, the rest must be solved for by a fixed linear operator. */
#pragma once

#include "ksp/space.h"

/* Enough for one cycle of PETSc's GMRES. Each entry takes two vectors, which are allocated when they are first needed. */
#define FMM_LEDGER_ENTRIES 32

/* It begins as zeros. */
typedef struct {
  PetscInt   count;
  FMMSpace   inputs;                     /* Q, and between the two calls of an apply the new rest as well */
  FMMBuffer  answer[FMM_LEDGER_ENTRIES]; /* S */
  PetscBool  single[FMM_LEDGER_ENTRIES]; /* whether each is held in single precision */
  FMMComplex along[FMM_LEDGER_ENTRIES];  /* c, of the right-hand side in progress */
} FMMLedger;

/* Begins a new operator, on vectors with so many scalars on this rank. */
PetscErrorCode FMMLedgerOpen(PetscInt length, FMMLedger *ledger);
PetscErrorCode FMMLedgerReset(FMMLedger *ledger);

/* The first is collective. It replaces f and its norm by those of the rest, which are zero if that is only rounding. The caller replaces
   the rest by its answer z, and the second then makes that the answer to f. One that was found in single precision is kept in it. */
PetscErrorCode FMMLedgerSplit(FMMLedger *ledger, MPI_Comm comm, PetscScalar f[], PetscReal *norm);
PetscErrorCode FMMLedgerJoin(FMMLedger *ledger, PetscReal norm, PetscBool single, PetscScalar z[]);

static inline PetscBool FMMLedgerIsFull(const FMMLedger *ledger)
{
  return (PetscBool)(ledger->count == FMM_LEDGER_ENTRIES);
}
