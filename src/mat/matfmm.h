/* The private data of MATFMM. It has three kinds of sum: over points (points.c), on a grid (grid.c) and in a volume (volume.c). */
#pragma once

#include "open/sum.h"
#include "volume/volume.h"
#include <petscfmm.h>
#include "points/sum.h"

/* A request, and the plan for it. */
typedef struct {
  Request   request;
  Plan      plan;
  PetscBool ready; /* whether the plan matches the request */
} Product;

/* The user's request is that of the first. The others are derived from it, and planned, when they are needed. */
typedef enum { PRODUCT_PLAIN, PRODUCT_TRANSPOSED, PRODUCT_OF_BLOCK, PRODUCTS } ProductKind;

typedef struct Mat_FMM Mat_FMM;

/* What differs between the kinds of sum. All are collective. */
typedef struct {
  PetscErrorCode (*setUp)(Mat);
  PetscErrorCode (*multiply)(Mat, ProductKind, const Columns *);
  PetscErrorCode (*getDiagonal)(Mat, Vec);
  PetscErrorCode (*view)(const Mat_FMM *, PetscViewer);
} SumType;

struct Mat_FMM {
  const SumType        *type;
  Product               product[PRODUCTS];
  Volume               *volume; /* for a volume potential, which has no other plan; else NULL */
  OpenSum              *open;   /* likewise for a sum on a grid */
  MatFMMKernel          kernel;
  MatFMMKernelFunction *function;
  void                 *context;
  PetscInt              threads;
  PetscErrorCode (*copyShell)(Mat, Mat, MatStructure);   /* copies the scalings and shifts */
  PetscErrorCode (*assembleShell)(Mat, MatAssemblyType); /* drops them */
  PetscErrorCode (*standIn)(Mat_FMM *, Vec, Vec);        /* for the sum, and where the next column goes; see blocks.c */
  PetscScalar *recorded;
};

PetscErrorCode MatCreate_FMM(Mat mat);
PetscErrorCode MatFMMData(Mat mat, Mat_FMM **fmm);
PetscErrorCode MatFMMVolumeData(Mat mat, Mat_FMM **fmm);
PetscErrorCode MatFMMForget(Mat mat);

static inline const char *MatFMMKernelName(MatFMMKernel kernel)
{
  static const char *const names[] = {"Laplace", "screened Laplace", "Stokes", "Helmholtz", "the user's", "Navier"};

  return names[kernel];
}

static inline PetscBool MatFMMKernelIsVector(MatFMMKernel kernel)
{
  return (PetscBool)(kernel == MAT_FMM_STOKES || kernel == MAT_FMM_NAVIER);
}

/* What a user chooses when making a matrix. */
typedef struct {
  PetscInt     dim;
  MatFMMKernel kernel;
  PetscScalar  k;
  MatFMMInput  input;
  MatFMMOutput output;
} Choices;

/* arguments.c. */
PetscErrorCode FMMCheckKernel(MPI_Comm comm, Choices choices);
PetscErrorCode MatFMMCheckSettings(Mat mat);
PetscErrorCode FMMCheckPoints(MPI_Comm comm, PetscInt dim, PetscInt sources, const PetscReal source[], PetscInt targets,
                              const PetscReal target[], PetscInt *sets);
PetscErrorCode FMMDescribeJets(MPI_Comm comm, MatFMMKernel kernel, MatFMMInput input, MatFMMOutput output, Jet jet[2]);
void           FMMDescribeKernel(MatFMMKernel kernel, PetscScalar k, Mat_FMM *fmm);

/* points.c, and diagonal.c. */
extern const SumType SumOverPoints;
PetscErrorCode       MatFMMPlan(Mat mat, Plan **plan);
PetscErrorCode       MatFMMPrepare(Mat mat, ProductKind kind, Product **product);
PetscErrorCode       MatGetDiagonal_FMMPoints(Mat mat, Vec diagonal);

/* copy.c. Copies of a MATFMM, and of its points. */
PetscErrorCode MatCopy_FMM(Mat from, Mat to, MatStructure structure);
PetscErrorCode MatDuplicate_FMM(Mat from, MatDuplicateOption option, Mat *to);
PetscErrorCode FMMStorePoints(Mat_FMM *fmm, PetscInt set, PetscInt count, const PetscReal x[]);

/* grid.c. The spacings are those of the DMDA, unless they are given. */
PetscErrorCode MatFMMAttachGrid(Mat mat, DM da, const OpenProblem *given);

/* options.c. The options of MATFMM. Their setters and getters are public, and declared in petscfmm.h. */
PetscErrorCode MatSetFromOptions_FMM(Mat mat, FMMOptionItems PetscOptionsObject);

/* products.c. Gives a matrix its products with vectors and with dense matrices (blocks.c), and its diagonal. */
PetscErrorCode MatFMMOfferProducts(Mat mat);

/* Lets PETSc find the product with a dense matrix, or takes it away again. */
PetscErrorCode MatFMMComposeBlocks(Mat mat, PetscBool compose);
