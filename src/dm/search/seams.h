/* A *seam* is the nodes that a piece of one rank's drawing shares with a piece of another's, and the motion that lays the second on the
   first there. Two pieces have several seams if they meet at both ends of a period, or if a rank has guessed a position wrongly. */
#pragma once

#include "dm/search/motion.h"
#include "dm/search/region.h"

typedef struct {
  int    rank[2], piece[2];
  int    nodes;
  Motion motion;
} Seam;

/* Collective. Appends those between this rank and higher ones. */
PetscErrorCode SeamsFind(const Region *region, const Drawing *drawing, PetscSegBuffer seams);
