/* Solves with lambda B_0 + B_1 on the sections of a slab (see slab.h), where lambda is the eigenvalue of each mode. Each rank eliminates
   the *interior* of its stretch, which lies between its separators. That leaves a small banded system for all separators, which every rank
   of the team solves. */
#pragma once

#include "model/impls/lattice/absorber/band.h"
#include "model/impls/lattice/absorber/slab.h"

typedef struct {
  const Slab *slab;
  PetscInt    modes, width; /* the second is of the band of the interior */
  FMMComplex *value;
  Band       *interior, *separators; /* of each mode */
  FMMComplex *work, *reduced;        /* over a section, and over all separators */
} Sections;

/* Collective on the team. The values are `stride` apart. `singular` is set, perhaps on one rank only, if a mode has no inverse. */
PetscErrorCode SectionsSetUp(const Slab *slab, const FMMComplex value[], PetscInt stride, Sections *sections, PetscBool *singular);
/* Collective on the team, and in place. The sources on a separator are the sum of those on its two ranks. */
PetscErrorCode SectionsSolve(const Sections *sections, PetscInt mode, PetscBool transpose, FMMComplex y[]);
size_t         SectionsMemory(const Sections *sections);
PetscErrorCode SectionsReset(Sections *sections);
