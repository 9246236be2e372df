/* What the refinement learns of its tree, by samples and by products. Each step estimates the error of every leaf, and all ranks keep
   the greatest estimate so far. */
#pragma once

#include "volume/sample.h"

typedef struct {
  Volume      *volume;
  Sampler      sampler;
  int          most, start; /* leaves, and the depth of the uniform tree */
  double       potential;   /* the largest, or 0 before the first product */
  double       share;       /* of the tolerance that a leaf may have */
  double       jump;        /* over the tolerance, if the far field has just been tightened for it; else infinite */
  PetscScalar *values;      /* of one leaf, and then its coefficients */
  double      *box;
} Refinement;

/* The error that the potential may have. */
double RefinementAllowance(const Refinement *r);

/* Collective. Samples the leaves that have not been, for the tails of the source. */
PetscErrorCode ExamineNewLeaves(Refinement *r);

/* Collective. Lays out the tree and makes a product, for the tails of the potential. Its field stays in the targets. */
PetscErrorCode ExaminePotential(Refinement *r);

/* Collective. Estimates the error of the potential from the difference between two sets of nodes. Only if that is more than is allowed
   does it raise the errors of the leaves. */
PetscErrorCode ExamineDifference(Refinement *r, double allowed, double *error);
