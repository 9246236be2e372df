/* A *survey* is a pass over all rows that compares them with a fit. It sets the kind of every node, and in place of a free node's diagonal
   the inverse of its entry of W. Sums are over all ranks, and in the units of L. */
#pragma once

#include "dm/model/scan.h"
#include "dm/separable/fit.h"

/* All numbers, because the ranks sum them. */
typedef struct {
  double free, solid;      /* nodes; the second are the fixed ones in the box */
  double irregular;        /* free rows that are no multiple of L's */
  double abrupt;           /* those of them that lie on a wall, or are far from any multiple */
  double foreign;          /* free rows that are not L's with some links weakened: of another material, or with a further sink */
  double sources;          /* rows whose sum is negative by more than noise */
  double held;             /* rows whose sum is not zero */
  double sinks, mass;      /* the sums of the rows, and of the masses of their nodes times the coefficient */
  double reaction, strong; /* what the sums of the rows exceed L's by; and the rows in which that outweighs the links */
  double squares;          /* the sum of the squares of the logarithm of the coefficient, roughly */
} Tally;

typedef struct {
  Scan      *scan;
  Reader    *reader;
  const Fit *fit;
  Tally      tally;
  double     extreme[3]; /* the greatest coefficient, minus the least, and for weights minus the least ratio of a link to that of L */
} Survey;
