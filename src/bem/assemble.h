/* Creates the boundary equation (see equation.h), with its preconditioner, from boundary rows on a grid. */
#pragma once

#include "bem/equation.h"

/* Collective. Takes over the rows. The options prefix of the KSP extends that of the owner. The last equation is NULL, or
   one on the same G, from which it takes what it can. */
PetscErrorCode BEMAssemble(PetscObject owner, BEMGreen *green, BEMRows **rows, const BEMEquation *last, BEMEquation **equation);
