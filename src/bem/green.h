/* The interface between the boundary solve and a Green's operator G. The model is the operator that PCFMM inverts in place of a field's
   block of the matrix. It equals an operator L except in its boundary rows, and L G = I.

   A *layer* is the nodes of the boundary rows and the nodes that those rows reach. G can be applied among them for much less than on the
   *volume*, which is all the nodes. */
#pragma once

#include "fmm/util/complex.h"
#include "fmm/util/grid.h"
#include <petscviewer.h>

typedef struct BEMGreen BEMGreen;
struct FMMRoutines;

/* One field on this rank's nodes. Inside G it is divided by its norm, to fit single precision; a norm of zero skips it. */
typedef struct {
  PetscScalar *values;
  PetscReal    norm;
  PetscBool    transpose; /* whether G^T is wanted; only a G with no layers may be unsymmetric */
} BEMSource;

/* The operations that return an error code are collective. Arrays over a layer have `width` scalars for each of its points. */
typedef struct {
  /* On a grid the nodes are given by their places in the natural ordering, and may be any rank's. Otherwise they are this rank's rows. */
  PetscErrorCode (*createLayer)(BEMGreen *green, PetscInt points, const PetscInt node[], void **layer);
  PetscErrorCode (*destroyLayer)(void **layer);
  size_t (*layerMemory)(const void *layer);

  /* One apply of G on the volume, for n fields f at once, runs from `begin` to `end`. Between the two, `read` gives G f on a layer, and
     `add` adds charges on a layer to f. Then `end` replaces each f, those charges included, by G f. */
  PetscErrorCode (*begin)(BEMGreen *green, PetscInt n, const BEMSource source[]);
  PetscErrorCode (*read)(BEMGreen *green, PetscInt field, void *layer, PetscScalar potential[]);
  PetscErrorCode (*add)(BEMGreen *green, PetscInt field, void *layer, const PetscScalar charge[]);
  PetscErrorCode (*end)(BEMGreen *green, PetscInt n, const BEMSource source[]);

  /* potential = G charge, with both on the points of a layer. */
  PetscErrorCode (*applyOnLayer)(void *layer, const PetscScalar charge[], PetscScalar potential[]);

  /* For the sparse inverse, and only on a grid: roughly the entry of G between two nodes, and the distance along one axis from node 0 to
     a node, in the metric in which L is isotropic. */
  FMMComplex (*entry)(const BEMGreen *green, const PetscInt target[3], const PetscInt source[3]);
  double (*position)(const BEMGreen *green, PetscInt axis, PetscInt node);

  /* The first sets the instruction set and the precision of later applies. It and `begin` may be NULL; so may the memories on a mesh, and
     the operations of the layer if there are never boundary rows. */
  PetscErrorCode (*useRoutines)(BEMGreen *green, const struct FMMRoutines *routines);
  size_t (*memory)(const BEMGreen *green);
  PetscErrorCode (*view)(const BEMGreen *green, PetscViewer viewer);
  PetscErrorCode (*destroy)(BEMGreen *green);
} BEMGreenOperations;

/* The first member of each operator's own struct. */
struct BEMGreen {
  const BEMGreenOperations *operations;
  const FMMGrid            *grid;       /* NULL on a mesh */
  PetscInt                  width;      /* 2 for waves in a real PETSc, which then solves the real form of the equation; else 1 */
  PetscBool                 invariant;  /* whether an entry depends only on the offset between its nodes */
  double                    wavenumber; /* in the metric of `position`; zero if G does not oscillate */
  PetscReal                 rounding;   /* the least relative residual that its present precision can show */
};

/* The values of `rounding` in each precision. No adaptive boundary solve aims lower. Too low a value spends iterations on rounding
   noise, and too high a one limits the accuracy of an apply; -pc_fmm_boundary_ksp_monitor_true_residual shows where the residual stalls. */
#define BEM_SINGLE_ROUNDING 2e-6
#define BEM_DOUBLE_ROUNDING 1e-13
