/* A volume potential: the integral of a kernel against a density that is a polynomial in each leaf of an adaptive tree. The result is the
   projection of the potential onto the same polynomials.

   It runs on a plan, as a sum over points does, with another kind of leaf. A leaf that touches smaller ones is divided: its polynomial is
   restated in its children, which then meet those leaves as equals. Leaves and such children are the boxes. So a box only ever interacts
   with boxes of its own size, by the singular integrals of fmm/leaves if they touch, and through the plan's tree if not. */
#pragma once

#include "fmm/leaves/transforms.h"
#include "points/plan.h"
#include "volume/octree.h"

#include <float.h>
#include <petscfmm.h>

/* The user's function takes one point at a time, or else many. */
typedef struct {
  MatFMMSourceFunction *single;
  MatFMMBatchFunction  *batch;
  void                 *context;
} UserSource;

/* What the user has asked for beyond a Request. */
typedef struct {
  double     low[3], extent[3];
  UserSource source;
  PetscInt   fewest, most; /* leaves, or PETSC_DECIDE */
} Domain;

/* How the leaves are shared out, and the boxes of this rank. In their numbering a divided leaf is followed by its children. The sources go
   on with a box of zeros and the ghosts. A box has the planes of the plan's tree, and holds the integrals of the density against the
   polynomials, or the coefficients of the potential, scaled by the weight of its depth as the tree's boxes are. */
typedef struct {
  PetscInt      *first;              /* the first leaf of each rank, and the number of leaves */
  FMMRange       own;                /* this rank's leaves */
  PetscInt      *box;                /* the number of each leaf's box among those of all ranks, and the number of boxes */
  PetscInt       boxes, ghosts;      /* on this rank */
  int           *neighbours, *order; /* see FMMInteractions; the second lists the boxes by depth */
  unsigned char *orbits;
  FMMRange       near[FMM_MAX_LEVELS]; /* the part of `order` at each depth */
  FMMEmitters    emitters[FMM_MAX_LEVELS];
  PetscSF        halo; /* from boxes to ghosts; NULL on one rank */
  MPI_Datatype   unit; /* a box */
  FMMBuffer      sources, targets;
} Layout;

typedef struct {
  PetscInt       references; /* beyond the first, from copies of a matrix, which share it once it is set up */
  Domain         domain;
  PetscBool      ready;
  Request        request; /* that of the far field */
  Plan           plan;
  double         tol;
  int            resolving; /* the first depth whose polynomials resolve the kernel's waves */
  Octree         tree;
  FMMPolynomials set;
  FMMRule        nodes, extrema, gauss; /* for the user's vectors, for a check of them, and for points outside */
  FMMAxes        axes;
  FMMPackedLevel near[FMM_MAX_LEVELS], far[FMM_MAX_LEVELS]; /* by depth; see VolumeOperatorDepth() */
  Layout         layout;
  FMMBuffer      work;
  size_t         room; /* the numbers of `work` for each thread */
} Volume;

/* Collective. Builds the tree and the operators for the domain. After an error the volume is as it was. */
PetscErrorCode VolumeSetUp(MPI_Comm comm, const Request *request, Volume *volume);
PetscErrorCode VolumeView(const Volume *volume, PetscViewer viewer);
PetscErrorCode VolumeDestroy(Volume **volume);

/* Refuses a tolerance that is below the relative error from rounding the coordinates of the nodes. */
PetscErrorCode VolumeCheckRounding(MPI_Comm comm, double error, double tol);

/* Gives each of so many threads its work space. */
PetscErrorCode VolumeUseThreads(Volume *volume, int threads);

/* How many times larger the error of a field is than that of its potentials. A vector field is made of their derivatives, which lose
   more the higher the degree is. tests/volumes -print -random lists the errors. */
static inline double VolumeAmplification(FMMForm form, double tol)
{
  return form == FMM_STOKES ? -3 * log10(tol) : 1;
}

/* The depth whose operators serve another. */
static inline PetscInt VolumeOperatorDepth(const Volume *volume, PetscInt depth)
{
  return FMMIsHomogeneous(&volume->plan.radial) ? 0 : depth;
}

/* The side of a box along an axis, and a coordinate of its point t in [-1, 1], in the user's units. */
static inline double VolumeSide(const Volume *volume, int axis, int depth)
{
  return CurveSide(&volume->plan.curve, axis, depth) * volume->plan.curve.unit;
}

static inline double VolumePlace(const Volume *volume, const Octant *octant, int axis, double t)
{
  return volume->domain.low[axis] + VolumeSide(volume, axis, octant->depth) * ((double)octant->coords[axis] + (1 + t) / 2);
}

/* The most by which a coordinate of this size is rounded. */
static inline double VolumeRounding(double size)
{
  return ldexp(0.5 * DBL_EPSILON, ilogb(size));
}

/* The measure of a box, in the unit of the plan. */
static inline double VolumeMeasure(const Volume *volume, int depth)
{
  double measure = 1;

  for (int a = 0; a < volume->tree.dim; a++) measure *= CurveSide(&volume->plan.curve, a, depth);
  return measure;
}

/* The real numbers at a node, the scalars in a leaf of the user's vectors, and the numbers in a box. */
static inline int VolumePlanes(const Volume *volume)
{
  return (int)(volume->plan.radial.components * FMM_SCALAR_PLANES);
}

static inline ptrdiff_t VolumeLeafLength(const Volume *volume)
{
  return volume->nodes.count * volume->plan.radial.components;
}

static inline ptrdiff_t VolumeBoxLength(const Volume *volume)
{
  return PlanPlanes(&volume->plan) * volume->set.length;
}

/* The box of one of this rank's leaves, which count from 0, in the sources or the targets. */
static inline double *VolumeBox(const Volume *volume, const FMMBuffer *boxes, PetscInt leaf)
{
  const PetscInt *box = volume->layout.box + volume->layout.own.first;

  return (double *)boxes->data + (box[leaf] - box[0]) * VolumeBoxLength(volume);
}

static inline const Octant *VolumeLeaf(const Volume *volume, PetscInt leaf)
{
  return OctreeLeaf(&volume->tree, volume->layout.own.first + leaf);
}

static inline double *VolumeWork(const Volume *volume, int thread)
{
  return (double *)volume->work.data + (size_t)thread * volume->room;
}

/* layout.c. Collective. Shares out the leaves, lists their neighbours, and makes the plan and any operators that are lacking. */
PetscErrorCode VolumeLayOut(Volume *volume);
PetscErrorCode LayoutReset(Layout *layout);

/* refine.c. Collective. Splits leaves until the user's function and its potential are resolved, and lays the volume out for that tree. */
PetscErrorCode VolumeRefine(Volume *volume);

/* jumps.c. Collective. The largest jump of the field from leaf to leaf. The true field has none, so that measures the error. */
PetscErrorCode VolumeLargestJump(const Volume *volume, double *largest);

/* uniform.c. Collective. Finds the uniform background of points/background.h from the sources of the leaves. */
PetscErrorCode VolumeFindBackground(Volume *volume);

/* Adds it to the field in a leaf, which is still scaled as the targets are. */
void VolumeAddBackground(const Volume *volume, const Octant *leaf, double box[]);

static inline PetscBool VolumeHasBackground(const Volume *volume)
{
  return (PetscBool)(volume->plan.periodic.images && volume->plan.periodic.images->background != 0);
}

/* evaluate.c. Collective. Sets the user's jets at this rank's points, for the source with these values at the nodes. */
PetscErrorCode VolumeEvaluate(Volume *volume, const Request *request, const PetscScalar source[], GivenPoints points, Jet jet,
                              PetscScalar result[]);

/* The user's jet of the last product's field, at the point t in [-1, 1]^dim of one of this rank's leaves. */
void VolumeInterpolate(const Volume *volume, PetscInt leaf, const double t[3], Jet jet, PetscScalar result[]);

/* outside.c. Collective. For the sources of the last product, sets the user's jets of n listed points that lie outside the box. */
PetscErrorCode VolumeSumOutside(const Volume *volume, const Request *request, const double x[], PetscInt n, const PetscInt index[], Jet jet,
                                PetscScalar result[]);

/* vtk.c. Collective. Writes the source with these values at the nodes, and its field, to an ASCII viewer in VTK's XML format. */
PetscErrorCode VolumeWriteVTK(Volume *volume, const PetscScalar source[], PetscViewer viewer);
