/* Estimates of the error that one leaf causes in the potential. */
#pragma once

#include "volume/volume.h"

/* The potential of a source of size 1 that fills a box of this depth. */
double VolumeFilledResponse(const Volume *volume, int depth);

/* The error from the tail of the source's series, whose coefficients are in `box`. */
double VolumeErrorOfTail(const Volume *volume, int depth, const double box[]);

/* How many times more a leaf errs than its `tail` shows, by those of its ancestors. */
double VolumeSingularFactor(const Octree *tree, const Octant *leaf);

/* These are for one of this rank's leaves. */
typedef double LeafEstimate(const Volume *volume, PetscInt leaf);

LeafEstimate VolumeErrorOfMean;      /* the potential of the mean of its sources */
LeafEstimate VolumeErrorOfPotential; /* the tail of its targets, before the field is formed */
LeafEstimate VolumeErrorOfPlaces;    /* the change in the field, once that is formed, from rounding the coordinates of its nodes */
