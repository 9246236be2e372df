/* The *model* of one field's block A of the matrix is the operator that PCFMM inverts in its place.

   Some nodes are *fixed*: their rows have only a diagonal, or state a boundary condition. Their columns move to the right-hand side. On
   the other nodes, the *free* ones, A is about W^-1 B. W is diagonal, and B is an operator L whose Green's function G is known, except in
   some *boundary rows*. The preconditioner M takes a vector x to about A^-1 x by solving B z = f, with f = W x; r is a residual of A.

   Each type of model has a folder under impls/, and is known elsewhere only through its table, a ModelType. choice.c picks one. */
#pragma once

#include "bem/solve.h"
#include "dm/survey.h"
#include "ksp/ledger.h"
#include "model/givens.h"

/* The time of a set-up and a solve with a model, as cost.h predicts it. */
typedef double Cost;

#define COST_LAST  1e30 /* of a model that is taken only if no other fits */
#define COST_UNFIT HUGE_VAL

/* The shapes of the poor conductors and the solids, on which the costs of all models depend. It is measured at most once in a choice. */
typedef struct {
  PetscBool known;
  double    contrast;         /* of the sizes of the free rows */
  double    steepest;         /* the most by which one of their links is weaker than the size of its row suggests */
  double    solid;            /* the fixed nodes inside the grid */
  double    volume[2], faces; /* the nodes of the good conductors and of the rest; and the pairs of neighbours that are one of each */
  double    euler;            /* the characteristic of the rest: its pieces, less its holes or tunnels, plus its cavities */
} Geometry;

/* What all the types learn of a field while they make their offers. */
typedef struct {
  Survey   survey;
  Geometry geometry;
} Findings;

/* A matrix that a model inverts in place of the user's, and its survey. */
typedef struct {
  Matrix matrix;
  Patch  patch;
  Survey survey;
} Substitute;

typedef struct {
  Cost cost;
  char why[128];
} Offer;

/* What may make a solve slow. */
typedef enum {
  CAUSE_SURFACES,
  CAUSE_ROUGHNESS,
  CAUSE_SOLIDS,
  CAUSE_WIND,
  CAUSE_MIXED,
  CAUSE_COUPLING,
  CAUSE_PRESSURE,
  CAUSE_NEGATIVE,
  CAUSE_MEDIUM,
  CAUSE_MESH,
  CAUSES
} Cause;

/* An exact model takes about so many iterations of CG to a residual of 1e-6. */
#define EXACT_ITERATIONS 3.6

/* Of CG, to that residual. */
double IterationsForCondition(double condition);

/* What a solve with the chosen model will take, were its field alone. Costs are those under CG, in the units of cost.h. */
typedef struct {
  double    extra[CAUSES]; /* the iterations that each adds to those of an exact model */
  Cause     dearest;       /* of the costs */
  Cost      setUp, apply;
  PetscBool evenRows; /* whether the model has no mixed derivatives, even if the matrix has */
  PetscBool waves;
  double    negative, contrast; /* see Survey and Geometry */
} Forecast;

/* If the condition holds, the function that is making an offer returns this one. */
#define OfferIf(condition, offer, price, ...)                                                                                              \
  do {                                                                                                                                     \
    if (condition) {                                                                                                                       \
      (offer)->cost = (price);                                                                                                             \
      PetscCall(PetscSNPrintf((offer)->why, sizeof((offer)->why), __VA_ARGS__));                                                           \
      PetscFunctionReturn(PETSC_SUCCESS);                                                                                                  \
    }                                                                                                                                      \
  } while (0)

/* Types that begin with the same analysis of the rows are a *family*, and share one struct that begins with a Model. */
typedef struct {
  PCFMMKernel kernel;
  size_t      bytes;
  /* Frees what the family has added to the Model. It may be called twice. */
  PetscErrorCode (*release)(Model *model);
} ModelFamily;

/* The operations that return an error code are collective. */
typedef struct {
  const char        *name;
  const ModelFamily *family;
  /* Whether it fits, and at what cost. Once it knows that the cost exceeds the budget, it looks no further and offers a lower bound. */
  PetscErrorCode (*judge)(Model *model, Cost budget, Offer *offer);
  /* Follows the choice, and fills in what is not zero. */
  PetscErrorCode (*forecast)(Model *model, Forecast *forecast);
  /* Finds W, the fixed nodes and the boundary rows. */
  PetscErrorCode (*setUp)(Model *model);
  /* Fills in the accuracy; NULL if there is no sum. */
  void (*tolerances)(Model *model);
  /* Makes G, unless it can share that of another field or take that of the last set-up. NULL if setUp() has made any that is needed. */
  PetscErrorCode (*findGreen)(Model *model);
  /* If the model is `corrected`, they change the right-hand side before W and the sum, and the solution after them. */
  PetscErrorCode (*before)(Model *model, PetscBool transpose, PetscScalar f[]);
  PetscErrorCode (*after)(Model *model, PetscBool transpose, PetscScalar z[]);
  PetscErrorCode (*view)(const Model *model, PetscViewer viewer);
} ModelType;

/* The factor by which M may be smaller than the inverse of the matrix, in the worst direction. M r understates the error by as much. */
typedef struct {
  PetscReal usual, missed; /* the second is for an apply whose boundary solve has stopped short */
  PetscReal ofResidual;    /* the contrast of the rows, by which r itself may understate the error in some */
  PetscReal least;         /* the part of it that no trial would see */
} Shortfall;

/* How accurate each part must be, so that the user need not choose; and what the model then cannot promise. */
typedef struct {
  double    sum;         /* the tolerance of G */
  double    boundary;    /* that of an adaptive boundary solve, relative to the field's right-hand side */
  double    relative;    /* or else relative to its own */
  double    polynomial;  /* that of a linear boundary solve */
  PetscBool single;      /* whether single precision suffices */
  PetscBool delicate;    /* whether a jump leaves a doubt about that */
  PetscBool adapts;      /* whether the model is exact, with an adaptive boundary solve as much as with a polynomial */
  PetscBool skew;        /* whether M may be far from symmetric although the matrix is symmetric */
  PetscInt  refinements; /* the steps that remove the rounding of M x, where that is a small difference of large potentials */
  PetscInt  terms;       /* the most that a series needs (see solver/series.c), or zero */
  double    resonance;   /* in a cavity, the Rayleigh quotient below which the matrix counts as singular */
  Shortfall shortfall;
} Accuracy;

/* Some entries of A, each divided by a diagonal. */
typedef struct {
  PetscInt     count, *node; /* the node of each one's row */
  PetscScalar *value, *work; /* the second has two numbers for each */
  PetscSF      forest;       /* from the rows of the matrix to the columns of the entries; NULL if no rank has any */
  PetscInt     rounds;       /* for followers: the length of the longest chain in which one follows another */
} ModelEntries;

/* A vector v that A nearly annihilates is solved for apart; see constants.c. */
typedef struct {
  PetscScalar *mode;   /* v, or NULL for 1 on the free nodes */
  PetscScalar *rowSum; /* A v, or 1 if A is singular; NULL when there is no such vector */
  PetscScalar  total;  /* its product with v */
  PetscScalar  part;   /* of v in the solution of the apply in progress */
  PetscBool    singular;
  PetscBool    cancels; /* whether the row sums cancel, so that v is yet to be found; until then A counts as singular */
} ModelConstants;

/* Gauss-Seidel sweeps around a model that is only near the matrix; see smoother.c. */
typedef struct {
  PetscInt sweeps;
  Mat      A[2];                 /* the field's block of the matrix, and its transpose once it is needed */
  Vec      rhs, solution, field; /* the last takes the array of an apply */
} Smoother;

struct Model {
  const ModelType *type;
  const FMMGrid   *grid;
  PetscInt         field, fields;
  const Models    *siblings;
  /* These last only as long as the set-up. */
  const Givens  *givens;
  Findings      *findings; /* which the chosen model owns; the survey and the geometry are mostly those */
  const Survey  *survey;
  const Patch   *patch;
  Geometry      *geometry;
  Substitute    *substitute; /* if the patch and the survey are its own; else NULL */
  unsigned char *role;       /* of each node of the patch; see modelimpl.h */
  BEMRows       *rows;       /* until the equation takes them over */

  PetscScalar   *weight; /* W, and zero on the nodes that the sum leaves out */
  PetscInt       free;   /* nodes on all ranks */
  PetscInt       fixed, *fixedNode;
  PetscScalar   *fixedInverse; /* of their diagonals */
  ModelEntries   lift;         /* of free rows in fixed columns, over the diagonals of the columns */
  ModelEntries   followers;    /* of fixed rows off the diagonal, over their diagonals: such a node *follows* others, as in u0 = u1 */
  ModelConstants constants;
  Smoother       smoother;
  PetscBool      corrected; /* whether the type's `before` and `after` are called */
  size_t         bytes;     /* that the type holds besides */

  PetscReal leastWeight, greatestWeight; /* in magnitude, over the free nodes */
  PetscReal contrast;                    /* of the coefficient */
  PetscReal sensitivity;                 /* by how much jumps or a weakly held constant amplify errors; at least 1 */
  PetscReal spread;                      /* the condition number of the matrix against its substitute, as the links bound it; at least 1 */
  PetscReal looseness;                   /* by how much M r may understate the error in a weakly held constant; else zero */
  PetscInt  approximated;                /* rows, on all ranks, in which B is not W A */
  PetscBool waves;                       /* whether G oscillates */
  PetscBool indefinite;                  /* whether B or the constants may have a negative eigenvalue */
  PetscBool negative;                    /* whether most of the diagonal of A is negative */
  Accuracy  accuracy;

  /* Fields may share these two, and the first of them owns each. */
  BEMGreen    *green;    /* NULL if no sum is needed */
  BEMEquation *equation; /* NULL if there are no boundary rows */
  PetscBool    ownsGreen, ownsEquation;
  Vec          sigma;

  /* Of the apply in progress: the norm of f; and the least norm of a residual of B that could mean one of A as large as x. */
  PetscReal  norm, needed;
  FMMLedger *ledger; /* or NULL; with one, f is only the part that is new to it */
  PetscReal  rest;   /* the norm of that part */
};

static inline PetscBool ModelKnowsAnswer(const Model *model)
{
  return (PetscBool)(model->ledger && model->rest == 0);
}

/* All but ModelMakePositive() and ModelMemory() are collective. After an error or a failure a model must still be destroyed. */

/* choice.c. The first is cheap beside a solve, so a set-up may stop after it. The second finds all but G and the boundary equation. */
PetscErrorCode ModelChoose(const Givens *givens, const Patch *patch, PetscInt field, Model **model, Forecast *forecast);
PetscErrorCode ModelSetUp(Model *model);

/* share.c. Gives each model its G and its boundary equation. */
PetscErrorCode ModelsFindParts(const Models *fields);

/* model.c. The first frees all that a later set-up on the same grid could not take over. */
PetscErrorCode ModelsRetire(const Models *fields);
PetscErrorCode ModelsDestroy(Models *fields);
size_t         ModelMemory(const Model *model);

/* transfer.c. A y = x becomes B z = f, and z becomes y. x and y have all fields interlaced; f and z have one, and may be y. For the
   transpose, ModelFollowTranspose() must first change x. */
PetscErrorCode ModelReduce(Model *model, PetscBool transpose, const PetscScalar x[], PetscScalar f[]);
PetscErrorCode ModelExpand(Model *model, PetscBool transpose, const PetscScalar x[], PetscScalar z[], PetscScalar y[]);
PetscErrorCode ModelFollowTranspose(const Model *model, PetscScalar x[]);
/* Changes the signs of y = M x so that M is positive definite. */
void ModelMakePositive(const Model *model, PetscScalar y[]);

/* constants.c. For row sums that cancel, given G A 1 with all fields interlaced. */
PetscErrorCode ModelBendConstants(Model *model, const Matrix *matrix, const PetscScalar response[]);
