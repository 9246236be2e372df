/* Matrices as people assemble them: scale (-div (a grad u) + shift u) on a box, with many kinds of face, mask and storage. */
#pragma once

#include "check.h"
#include <petscdmda.h>
#include <petscfmm.h>
#include <petscksp.h>

typedef enum { Q1, VERTEX_CENTRED, CELL_CENTRED } Scheme;

/* Faces are named by letters, the lower and the upper one of each axis in turn. A shorter string repeats. */
enum {
  DIRICHLET       = 'D', /* a fixed row */
  ELIMINATED      = 'E', /* Dirichlet, just outside the grid */
  PENALTY         = 'B', /* Dirichlet, by a big number on the diagonal */
  NEUMANN         = 'N',
  ROBIN           = 'R',
  PERIODIC        = 'P',
  GHOST_DIRICHLET = 'G', /* (u0 + u1) / 2 = g */
  GHOST_NEUMANN   = 'H'  /* u0 - u1 = g */
};

typedef enum { NO_PIN, PIN_ROW, PIN_ROW_AND_COLUMN } Pin;
typedef enum { DM_ON_MAT, DM_ON_PC, NO_DM } Attachment;

/* Functions of a position in [0,1]^d. */
typedef double Field(PetscInt dim, const double x[3], const double parameter[3]);

/* Zeros are the plain choices. */
typedef struct {
  const char *name;
  const char *faces;
  Scheme      scheme;
  Pin         pin;
  double      spacing[3]; /* relative */
  double      stretch;    /* tanh clustering, at both ends of each axis */
  double      shift;      /* for a box of unit side */
  double      scale, wallScale;
  double      penalty;             /* relative to the rest of the diagonal */
  double      shear;               /* the xy entry of the diffusion tensor, whose diagonal is 1; for the schemes on vertices */
  double      noise;               /* relative, in each link on its own */
  Field      *coefficient, *solid; /* solid is positive on fixed nodes */
  double      parameter[3];
  PetscBool   keepColumns, insulated; /* insulated: no links to solid nodes, which so become Neumann walls */
  PetscBool   pointwise;              /* rows divided by their volumes */
} Operator;

typedef struct {
  PetscInt        n[3]; /* 1 along the axes beyond the dimension */
  PetscInt        fields;
  const Operator *field;
  Attachment      attachment;
  PetscBool       nullSpace;  /* attach the constants */
  PetscBool       unitSource; /* f = 1, in place of the right-hand side of a made-up solution */
  MPI_Comm        comm;
} Problem;

typedef struct {
  DM  dm;
  Mat A;
  Vec b, x;
  KSP ksp;
} System;

/* Unless it is a unit source, b is A times a solution that is random for an odd seed and smooth for an even one. The KSP is CG if A suits
   it and the first field's shift is not negative, and GMRES otherwise. It stops at a true residual of 1e-6. */
PetscErrorCode SystemCreate(const Problem *problem, PetscInt seed, System *system);
PetscErrorCode SystemDestroy(System *system);

/* Solves, and checks that the true residual is as small as the KSP claims. */
PetscErrorCode SystemSolve(const System *system, PetscInt *iterations);

/* Whether the matrix is symmetric, to within noise, with diagonals of one sign. Overwrites system->x. */
PetscErrorCode SystemSuitsCG(const System *system, PetscBool *suits);

/* The largest difference of system->x from the solution by LU, relative to the largest entry of that. */
PetscErrorCode SystemCompareWithLU(const System *system, PetscReal *difference);

/* assemble.c */
PetscInt       ProblemDimension(const Problem *problem);
PetscErrorCode ProblemAssemble(const Problem *problem, DM dm, Mat *A);
double         ProblemUnitSource(const Problem *problem, PetscInt field, const PetscInt x[3]);
PetscErrorCode ProblemLocate(const Problem *problem, DM dm, Mat A, PetscInt localNode, PetscInt x[3]);

/* fields.c */
Field LShape, Disc, Holes, Sinusoid, SmoothContrast, Hills, Slope, Peak, Jump, Rough, Wall, Layers, Radial, Ball;
