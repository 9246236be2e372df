/* A plan holds everything that a sum over scattered points needs, apart from the charges.

   Its tree is adaptive, and comes from a dual tree traversal, which visits pairs of boxes that have the same depth and touch. A pair
   with few enough products of targets and sources is accepted, and summed directly. Any other pair is opened: those of its children that
   do not touch interact through M2L, and those that touch are visited next. The boxes of opened pairs make up an FMMTree, on which the
   same passes run as for a lattice.

   Boxes that are large against the wavelength, or against the range of a damped kernel, have no basis for M2L. Children of that size
   which do not touch form a distant pair; see distant.c. */
#pragma once

#include "fmm/periodic/images.h"
#include "fmm/tree/tree.h"
#include "fmm/waves/level.h"
#include "points/jets.h"
#include "points/morton.h"

enum { SOURCES, TARGETS };

/* A leaf: a box that is in no opened pair, although its parent is. Its points are interpolated to and from its Chebyshev nodes. */
typedef struct {
  double   centre[3][2]; /* each coordinate as a rounded value and its rounding error */
  FMMRange points[2];    /* this rank's sources and targets */
} Leaf;

/* The direct sums for the targets of one box. Their sources are given by the entries `ranges` of the stage's list of ranges. */
typedef struct {
  FMMRange targets, ranges;
} Direct;

/* The work of a product at one depth: its leaves and its direct sums. */
typedef struct {
  PetscInt  leaves, directs;
  Leaf     *leaf;
  int      *parent; /* of each leaf; see `up` in FMMRoutines */
  Direct   *direct;
  FMMRange *range; /* of sources */
  char     *image; /* of each range, as an offset in periods; see offsets.h */
} Stage;

/* The probes are the targets at which a product is compared with the direct sum, and this is the most that are used; see probes.c. Every
   rank has the coordinates of all of them. */
#define PLAN_PROBES 256

typedef struct {
  FMMCloud cloud;
  PetscInt index[PLAN_PROBES]; /* among this rank's targets, or -1 if another rank has it */
  double   targets;            /* the number of targets on all ranks */
} Probes;

/* The field of a uniform background, for one plane of one column: component i is the sum of c[i][a][b] x_a x_b, where x_3 is 1, and the
   pressure is that of p[a] x_a. */
typedef struct {
  double c[3][4][4], p[4];
} Background;

/* What a periodic sum has beyond the tree: the field of all images but those next to a cell; see periodic.c. */
typedef struct {
  FMMImages *images;
  int (*first)[3];       /* the first cell in each owned box of the tree's top level */
  FMMRange (*points)[2]; /* this rank's sources and targets in each cell */
  double    *nodes[2];   /* the charges and the potentials on the nodes of all cells */
  Background background[FMM_BLOCK * 2];
} Periodic;

typedef struct {
  FMMRadial          radial;
  const FMMRoutines *routines;
  Jet                jet[2];
  int                columns; /* 1, or FMM_BLOCK */
  Curve              curve;
  FMMGrid            team;      /* no lattice: it gives the passes their communicator and threads */
  SortedPoints       points[2]; /* the sources are followed by the ghosts; see essential.c */
  PetscInt           sources;   /* on this rank, without the ghosts */
  PetscInt           targets;   /* on this rank; with one set, they are in points[SOURCES] */
  const FMMCloud    *cloud;     /* of the targets */
  PetscSF            forest[2]; /* from the user's sources and targets to the sorted ones */
  PetscInt           deepest;   /* the greatest depth on any rank */
  PetscInt           coarsest;  /* the first depth whose boxes may have a basis */
  double             reach;     /* the distance beyond which a damped kernel is left out */
  FMMRange           waves;     /* the depths that have plane waves */
  FMMWaveLevel       wave[FMM_MAX_DEPTH(2) + 2];
  FMMBuffer          waveWork;
  Stage              stage[FMM_MAX_LEVELS];
  FMMExpansions      expansions;
  FMMTree           *tree;  /* NULL if no box has a basis */
  double             pairs; /* of a source and a target, in this rank's direct sums */
  MPI_Datatype       unit[2];
  PetscScalar       *charge, *output;    /* as in FMMNearField, in the units of the kernel */
  PetscScalar       *transit;            /* one column as the user has it, in sorted order */
  double             largest[FMM_BLOCK]; /* the last product's largest charge in each column, by which all were divided */
  Periodic           periodic;
  Probes             probes;
  FMMBuffer          working, scratch; /* the charges in single precision, and nodes for each thread */
} Plan;

/* What the user has asked for, from which a plan is made. */
typedef struct {
  PetscInt    dim, sets; /* one set if the targets are the sources */
  GivenPoints points[2];
  double      sources; /* on all ranks */
  FMMForm     form;
  FMMProfile *profile;
  void       *context;
  double      wavenumber;
  FMMComplex  decay; /* kappa of a screened kernel */
  double      poisson, period[3];
  Jet         jet[2];
  int         columns;
  PetscBool   solvesPDE, allowsSingle;
  FMMSimd     simd;
  double      tol, acceptance; /* an acceptance of PETSC_DECIDE leaves it to the model of costs */
  PetscBool   checked;         /* whether products are checked, and the plan tightened when they miss */
  PetscBool   continuous;      /* whether the sources are a density; see volume/volume.h */
  double      tightening;      /* the plan is made for tol / tightening; see accuracy.c */
} Request;

/* Collective. Makes the plan for a request. On entry the plan is zeroed, or is an earlier one for the same kernel and periods. If the
   points still fit its root box, that is kept, and with it the kernel's table and any operators that serve. The caller resets the plan,
   after an error too. */
PetscErrorCode PlanSetUp(MPI_Comm comm, const Request *request, Plan *plan);

/* For a density, whose caller sets the root box of a zeroed plan. The first is collective, and describes the kernel in that box. The second
   is too, and makes all that the far field needs. It is given this rank's sorted keys in place of points, and the partition of the curve,
   and takes over both arrays. */
PetscErrorCode PlanFindKernel(const Request *request, Plan *plan);
PetscErrorCode PlanSetUpFarField(const Request *request, PetscInt count, MortonKey key[], MortonKey splitter[], Plan *plan);

PetscErrorCode PlanCopyKernel(const Plan *from, Plan *to);
size_t         PlanMemory(const Plan *plan);
PetscErrorCode PlanReset(Plan *plan);

/* The first is collective. */
PetscErrorCode PlanViewPoints(const Plan *plan, PetscViewer viewer);
PetscErrorCode PlanViewFarField(const Plan *plan, PetscViewer viewer);

static inline PetscBool IsPeriodic(const Request *request)
{
  return (PetscBool)(request->period[0] + request->period[1] + request->period[2] > 0);
}

static inline double PlanSide(const Plan *plan, PetscInt depth)
{
  return ldexp(plan->curve.side, -(int)depth);
}

/* The scalars in the jet of a source or a target, as the vector routines have it. */
static inline int PlanJetWidth(const Plan *plan, PetscInt set)
{
  const int dim = (int)plan->radial.dim, components = (int)plan->radial.components;

  return set == SOURCES ? FMMSourceJet(dim, components, JetHasDipoles(plan->jet[SOURCES]))
                        : FMMTargetJet(dim, components, JetHasGradients(plan->jet[TARGETS]));
}

/* The real numbers of a source or a target, in all columns. */
static inline ptrdiff_t PlanStride(const Plan *plan, PetscInt set)
{
  return plan->columns * PlanJetWidth(plan, set) * FMM_SCALAR_PLANES;
}

/* The scalar potentials by which the tree sums one column; see potentials.h. */
static inline int PlanPotentials(const Plan *plan)
{
  return plan->radial.components > 1 ? (int)plan->radial.dim + 1 : 1;
}

/* The planes of the tree, in the order [column][potential][plane]. */
static inline int PlanPlanes(const Plan *plan)
{
  return plan->columns * PlanPotentials(plan) * (int)FMM_SCALAR_PLANES;
}
