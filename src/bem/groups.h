/* A *group* is the boundary rows in one tile (see tiling.h); above level 0, only those that depend on the value of the potential, as at a
   Dirichlet wall, and not just on its gradient. As an equation it is the mean of those rows, and as an unknown a unit charge that is spread
   evenly over their nodes. So K has an entry between any two groups of a level. It is the mean of the entries between their *members*, the
   groups of the level below. Far apart, two groups are taken for points. */
#pragma once

#include "bem/tiling.h"

/* The most entries in the mean row of a group: five offsets along two periodic axes that it spans, and three along the other. */
#define BEM_MEAN_ENTRIES 75

/* What a group above level 0 is like, wherever it lies. Its mean row follows it in memory. */
typedef struct {
  double     rows, absorbing;          /* its number of rows, and the share of them that absorb */
  double     centre[3];                /* of their nodes, from the corner of the tile */
  FMMComplex near[FMM_MAX_NEIGHBOURS]; /* its entries of K with the groups around it, by their places */
} BEMBlend;

typedef struct {
  PetscInt        x[3];  /* the node nearest to its centre */
  PetscInt        slot;  /* see sums.h */
  const BEMBlend *blend; /* NULL on level 0, where a group is one row */
  const BEMRow   *row;   /* its `x` and `node` do not count */
} BEMGroup;

/* Sets the mean row, for which there is room, and all of the blend but its entries of K. */
void BEMBlendMembers(const BEMGreen *green, const BEMTiling *fine, const BEMTiling *coarse, PetscInt n, const BEMGroup member[],
                     uint64_t shape, BEMBlend *blend);

static inline double BEMGroupRows(const BEMGroup *group)
{
  return group->blend ? group->blend->rows : 1;
}

static inline const BEMRow *BEMBlendRow(const BEMBlend *blend)
{
  return (const BEMRow *)(blend + 1);
}

/* A group travels as a *parcel*: its node, then its blend if it has one, then its row. */
size_t   BEMParcelBytes(const BEMGroup *group);
void     BEMParcelPack(const BEMGroup *group, char parcel[]);
BEMGroup BEMParcelUnpack(const char parcel[]);
