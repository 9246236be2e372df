/* The expansion for scattered points in one size of box: a tensor grid of `order` Chebyshev nodes along each axis, and a basis on it. */
#pragma once

#include "fmm/operators/level.h"
#include "fmm/simd/routines.h"

typedef struct {
  int            order;
  double         node[FMM_MAX_ORDER], barycentric[FMM_MAX_ORDER];
  int            place[3][FMM_MAX_ORDER]; /* see FMMInterpolation */
  int            nodes;                   /* in an octant */
  double        *constant;                /* see FMMPackedLevel */
  FMMLean       *lean;                    /* its M2L matrices, unless they are packed by orbits */
  FMMLevel       level;                   /* whose slots are the nodes */
  FMMPackedLevel packed;                  /* P2M and L2P */
} FMMExpansion;

FMMGreen       FMMExpansionGreen(const FMMRadial *radial, double side, double scale);
PetscErrorCode FMMExpansionChooseOrder(MPI_Comm comm, const FMMRadial *radial, double side, double scale, FMMTolerance tol,
                                       FMMExpansion *expansion);
PetscErrorCode FMMExpansionCreate(MPI_Comm comm, const FMMGreen *green, double side, PetscInt count, FMMTolerance tol,
                                  FMMExpansion **expansion, FMMCharges *functions);
PetscErrorCode FMMExpansionTransfer(const FMMRadial *radial, const FMMExpansion *child, const FMMExpansion *parent, PetscInt slots,
                                    double basis[]);
