/* The rows on a few lines along each axis of the box, known to every rank. They do not depend on the partition. A separable operator is
   fixed by one line for each axis; the others outvote those that cross an obstacle, or average a coefficient that varies. */
#pragma once

#include "model/impls/separable/links.h"

#define FEW_LINES  4
#define MOST_LINES 32

/* Lines agree if they differ by less. It allows for entries that were rounded to eight digits. */
#define SAME_LOGARITHM 1e-6

/* All numbers, because the ranks sum their samples. */
typedef struct {
  double link[3][2], sum, size, rest;
  double plain[2];       /* the links along the row's own line, before any correction */
  double far;            /* 1 if it has entries beyond its neighbours */
  double doubt;          /* by how much the correction for the coupling may have left the links wrong */
  double corners, mixed; /* the sum of the entries off the axes, and the part of them that is a mixed derivative */
  double usable;         /* 1 unless the node is held, lies beside an insulated obstacle, or has entries beyond its neighbours */
} LineRow;

typedef struct {
  PetscInt  dim, count[3];
  FMMRange  box[3];
  PetscBool periodic[3];
  PetscInt  through[3][MOST_LINES][3]; /* a node of each line, within the box */
  PetscInt  first[4];                  /* the first row of each axis, and then their number */
  LineRow  *row;
  double    coupling; /* the share of a node's mass that goes to one neighbour; the links are corrected for it */
} Lines;

/* Collective. It takes at most so many along each axis. The caller frees the rows. */
PetscErrorCode LinesSample(Reader *reader, PetscInt most, Lines *lines);

/* The node of any row, within the box. */
void LinesLocate(const Lines *lines, PetscInt row, PetscInt x[3]);

static inline LineRow *LineAlong(const Lines *lines, PetscInt axis, PetscInt line)
{
  return lines->row + lines->first[axis] + line * lines->box[axis].count;
}

/* The value that most of these have, to a tolerance; false if there is none. */
PetscBool Majority(PetscInt n, const double value[], double absolute, double relative, double *majority);

/* Of logarithms: that of the majority, or else the mean, and zero if there are none. */
double Consensus(PetscInt n, const double value[]);
