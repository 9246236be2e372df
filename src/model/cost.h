/* The predicted time of a set-up and one solve, in nanoseconds for each node of the grid. The constants were fitted to the times of a few
   hundred random systems on one core with AVX-512, under GMRES. An offer needs only their ratios. benchmarks/sweeps.py shows how well they
   choose.
 */
#pragma once

#include "model/model.h"

/* A grid has an ordinary shape if neither its spacings nor its extents are more unequal than this. */
#define ORDINARY_SHAPE 16

typedef double SizeOfRow(const Model *model, PetscInt node);

/* Collective. Fills in the model's geometry, unless it is known. `steepest` is this rank's. */
PetscErrorCode ModelMeasureGeometry(const Model *model, SizeOfRow *size, double steepest);

/* The length of the bodies over their thickness. It is 1 for balls, or if nothing is known. */
double GeometrySlenderness(const Geometry *geometry, PetscInt dim);

/* A solve by boundary rows, on the lattice or on a separable grid. */
typedef struct {
  PetscBool lattice;
  double    walls, rows; /* the boundary rows on the faces of the grid, and the others */
  double    spread;      /* see Model */
  double    window;      /* on a separable grid, the share of it that a step sweeps */
  double    uneven;      /* the ratio of the extents or of the spacings */
} BoundaryWork;

Cost CostOfBoundaryRows(const Model *model, const BoundaryWork *work);

/* For so many free nodes; `solid` says whether some of the rows are on solids. */
void ForecastBoundaryRows(const Model *model, const BoundaryWork *work, double free, PetscBool solid, Forecast *forecast);

/* A solve by weights. Its offer is made before much of this is known. */
typedef struct {
  double    deviation, step; /* of the logarithm of the coefficient: over all nodes; and from one to the next, in the mean */
  double    contrast, peaks; /* the second is the logarithm of its mean, over the square of the mean of its root */
  double    uneven, wind;    /* the share of the rows whose opposite links differ much; and the cell Peclet number */
  double    shift;           /* over the links */
  PetscBool solid, jumps, strong, shapes;
} WeightedWork;

Cost CostOfWeights(const Model *model);
void ForecastWeights(const Model *model, const WeightedWork *work, Forecast *forecast);

/* A solve for waves in a medium that varies, on the lattice. For any other matrix it is the last resort. */
Cost CostOfMedium(const Model *model, PetscBool cavity);

/* The nodes on the faces of the grid. */
double CountWallNodes(const FMMGrid *grid);

/* That an offer may count on, over all ranks. It is half of what they can hold, since some get more than their share. */
double MostBoundaryRows(const FMMGrid *grid);

/* The longest over the shortest. */
double RatioOfExtents(const FMMGrid *grid);
