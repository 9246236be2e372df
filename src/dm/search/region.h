/* A rank's *region* of the graph: its own nodes, the *ghosts* of other ranks that have an edge to one of them, and all edges among these.
   They keep their order, so a numbering along lines still is one. The regions of two ranks overlap in the nodes on both sides of their
   border, which is enough to tell how their drawings fit together. */
#pragma once

#include "dm/search/growth.h"
#include "dm/search/packing.h"
#include "fmm/util/route.h"

typedef struct {
  MPI_Comm comm;
  Graph    graph;
  FMMRange own;             /* among its nodes */
  FMMRoute route;           /* from own nodes to the ranks whose ghosts they are */
  int     *sent, *received; /* the node of each of its items */
} Region;

/* Collective. `first` has the number of each rank's first node, and then the count. */
PetscErrorCode RegionSetUp(MPI_Comm comm, const Graph *own, const PetscInt first[], Region *region);
PetscErrorCode RegionReset(Region *region);

/* Collective. Each rank has a spot for every node of its region. seen[0][i] becomes the spot that the other end of the route has for
   the i-th node sent, and seen[1][i] that for the i-th received. The caller frees both. */
PetscErrorCode RegionExchangeSpots(const Region *region, const Spot spot[], Spot *seen[2]);

static inline PetscBool RegionOwns(const Region *region, int node)
{
  return (PetscBool)(node >= region->own.first && node < region->own.first + region->own.count);
}

/* join.c. Collective. Turns and moves each rank's drawing of its region so that all fit together, and joins their pieces. Afterwards all
   ranks have the same list of pieces. Nothing is `joined` if the regions are so scattered that the list would be as long as the graph. */
PetscErrorCode RegionJoin(const Region *region, Drawing *drawing, PetscBool *joined);

/* settle.c. Collective. Gives this rank's nodes their places, as PackingAssign() does for a whole graph, and the share of all edges that do
   not fit. In a `star` stencil edges must lie along the axes. */
PetscErrorCode RegionSettle(const Region *region, const Drawing *drawing, const Packing *packing, PetscBool star, PetscInt place[],
                            double *misfit);
