/* The products of MATFMM with vectors (products.c) and with dense matrices (blocks.c), and its diagonal (diagonal.c). */
#pragma once

#include "mat/matfmm.h"
#include "points/sum.h"

/* Gives a matrix those operations. */
PetscErrorCode MatFMMOfferProducts(Mat mat);

/* Lets PETSc find the product with a dense matrix, or takes it away again. */
PetscErrorCode MatFMMComposeBlocks(Mat mat, PetscBool compose);

PetscErrorCode MatFMMMultiply(Mat mat, ProductKind kind, const Columns *columns);
PetscErrorCode MatGetDiagonal_FMM(Mat mat, Vec diagonal);
