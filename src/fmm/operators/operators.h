/* The translation operators of the FMM on a lattice, for all levels. They depend on the stencil, the extent of the grid and the
   tolerance, but not on which nodes carry charges, so several trees can use one set. */
#pragma once

#include "fmm/operators/hull.h"
#include "fmm/operators/spectra.h"
#include "fmm/simd/routines.h"

/* This is enough for any grid, since each level doubles at least one side of the boxes. */
#define FMM_MAX_LEVELS 64

typedef struct {
  FMMGreen           green;
  double             tol;
  FMMHull            hull;      /* what they were made for, on a lattice */
  PetscInt           borrowers; /* the references to them, beyond the first */
  PetscInt           levels;
  FMMLevel           level[FMM_MAX_LEVELS]; /* from the leaves up */
  const FMMRoutines *routines;              /* NULL until FMMOperatorsUseRoutines() */
  FMMPackedLevel     packed[FMM_MAX_LEVELS];
  size_t             work;     /* bytes of work space that the vector routines need for each thread */
  FMMPool            pool;     /* on a lattice, of the M2L matrices and then the packed interactions */
  size_t             unpacked; /* the bytes of the first */
  FMMSpectra         spectra[FMM_MAX_LEVELS];
  FMMBuffer          shared[2]; /* for all trees: the children of a level's boxes, or their spectra, and work space */
} FMMOperators;

PetscErrorCode FMMOperatorsCreate(MPI_Comm comm, const FMMStencil *stencil, const PetscInt extent[3], double tol, FMMOperators **operators);
FMMOperators  *FMMOperatorsReference(FMMOperators *operators);
PetscErrorCode FMMOperatorsUseRoutines(FMMOperators *operators, const FMMRoutines *routines);
size_t         FMMOperatorsMemory(const FMMOperators *operators);
PetscErrorCode FMMOperatorsDestroy(FMMOperators **operators);

size_t         FMMLevelMemory(const FMMLevel *level, const FMMPackedLevel *packed, PetscInt parts);
PetscErrorCode FMMLevelReset(FMMLevel *level, FMMPackedLevel *packed);
