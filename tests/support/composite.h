/* Finite volumes for -div (k grad u) + s u = f in a composite of two materials, with no DM. */
#pragma once

#include "check.h"
#include <petscksp.h>

/* Where the second material is. In the last three k takes all values between those of the two. */
typedef enum { UNIFORM, BALLS, SHELL, CHECKERS, BEDS, BAFFLES, GRAINS, FOAM, FISSURES, BLOBS, SPECKLE, TILES, CLOUDS, PATTERNS } Pattern;

/* What the second material may be instead: left out of the matrix, insulating unit rows, or unit rows that hold their neighbours. */
typedef enum { CONDUCTING, CUT_OUT, INSULATING, HELD } Filling;

/* The last is the product with a smooth solution. */
typedef enum { SMOOTH_SOURCE, UNIT_SOURCE, NOISY_SOURCE, TWO_WELLS, INLET, MADE_UP, SOURCES } Source;

/* Zeros are the plain choices. */
typedef struct {
  PetscInt    n[3], seed;
  char        faces[7]; /* Dirichlet, Neumann, Robin or periodic: the lower and the upper of each axis */
  Pattern     pattern;
  PetscInt    count, width; /* of the features: how many, and how many cells thick */
  double      size;         /* their radius, share or slope */
  double      contrast;     /* k of the second material */
  Filling     filling;
  double      noise, ripple; /* relative changes of k: from cell to cell, and smooth */
  double      anisotropy, stretch, wind;
  PetscScalar shift, swing, tide; /* s = shift + swing cos(pi x) cos(pi y) + tide cos(2 pi x) */
  double      spot;               /* and this more, in a few cells near a corner */
  double      penalty, scale;
  PetscBool   arithmetic; /* face means, and not harmonic ones */
  PetscBool   unitDiagonal, shuffled;
  PetscBool   balanced; /* rows and columns are scaled alike, to a unit diagonal */
  Source      source;
} Composite;

typedef struct {
  Mat       A;
  Vec       b;
  PetscBool singular; /* then the constants are attached, and b is in the range */
} CompositeSystem;

/* Pores that are cut off from the largest part of the domain are filled. */
PetscErrorCode CompositeAssemble(MPI_Comm comm, const Composite *composite, CompositeSystem *system);
PetscErrorCode CompositeSystemReset(CompositeSystem *system);
PetscErrorCode CompositeDescribe(MPI_Comm comm, const Composite *composite);

typedef struct {
  KSPConvergedReason reason;
  PetscInt           iterations;
  PetscReal          error, doubt; /* relative to the solution by LU; the second is that of LU itself */
  PetscReal          residual;     /* over b */
} Outcome;

/* With PCFMM, under PETSc's defaults and then these options. */
PetscErrorCode CompositeSolve(const CompositeSystem *system, const char options[], Outcome *outcome);

/* Sets the error and the doubt of x, as a solution of the system or of its transpose. */
PetscErrorCode CompositeCompareWithLU(const CompositeSystem *system, PetscBool transpose, Vec x, Outcome *outcome);

/* patterns.c. The power of the contrast in a cell, from 0 to 1 except in CLOUDS. */
double CompositePhase(const Composite *composite, const PetscInt cell[3]);
