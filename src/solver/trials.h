/* What short solves of made-up problems tell of M A. Each is done once after a set-up, and only if it is needed. Both are collective. */
#pragma once

#include "solver/guard.h"

/* Sets the damping of the guard. */
PetscErrorCode TrialFindDamping(Usage usage);

/* The ratio of the error to M r may peak between two iterations, by as much as one of them gains. So no trial measures less. */
#define UNSEEN 5

/* Sets the measured shortfall of the guard, by a solve like the one in progress. */
PetscErrorCode TrialMeasureShortfall(Usage usage, KSP outer);
