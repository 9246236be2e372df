/* A KSP stops when M r or r has fallen by its tolerance. Either may leave a large error: M r where M is far smaller than the inverse of A
   in some direction, and r in a poor conductor beside a good one. The error is at most M r times that *shortfall*.

   So when the KSP's own test passes, the solve is *vouched for* if the shortfall is too small to matter, and that costs nothing. Otherwise
   it goes on until the true M r, times the shortfall, is small beside the solution; or it ends as diverged. */
#pragma once

#include "solver/guard.h"

typedef enum { VOUCHED, DOUBTED, CONFIRMED } Verdict;

/* Of one solve. It begins as zeros. */
typedef struct {
  Verdict     verdict;
  PetscReal   first;              /* the KSP's norm at the start */
  PetscInt    passed;             /* the iteration at which its test first passed */
  PetscReal   allowed, error;     /* relative to the solution; the second is the latest bound */
  PetscReal   residual;           /* that is allowed beside b */
  PetscReal   shortfall;          /* that is assumed */
  const char *cause;              /* of that */
  PetscReal   due;                /* the KSP's norm at which to look again */
  PetscReal   least, normAtLeast; /* the least M r so far, to within a factor of 2, and the KSP's norm then */
  PetscReal   shown;              /* the shortfall that the number of iterations implies */
} Confirmation;

/* Collective. It follows the KSP's own test, and may change the reason that that gave. */
PetscErrorCode Confirm(Confirmation *confirmation, const Usage *usage, KSP ksp, PetscInt iteration, PetscReal norm,
                       KSPConvergedReason *reason);
PetscErrorCode ConfirmationView(const Confirmation *confirmation, PetscViewer viewer);
