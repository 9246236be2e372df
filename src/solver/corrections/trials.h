/* What short solves of made-up problems tell of M A. Each is done once after a set-up, and only if it is needed. Both are collective. */
#pragma once

#include "solver/corrections/guard.h"

/* Sets the damping of the guard. */
PetscErrorCode TrialFindDamping(Usage usage);

/* Sets the measured shortfall of the guard, by a solve like the one in progress. */
PetscErrorCode TrialMeasureShortfall(Usage usage, KSP outer);
