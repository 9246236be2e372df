/* The *model* of one field's block A of the matrix is the operator that PCFMM inverts in its place.

   Some nodes are *fixed*: their rows have only a diagonal, or state a boundary condition. Their columns move to the right-hand side. On
   the other nodes, the *free* ones, A is about W^-1 B. W is diagonal, and B is an operator L whose Green's function is known, except in
   some *boundary rows*. L is a constant stencil or a separable operator. */
#pragma once

#include "dm/layers/slab.h"
#include "fmm/green/stencil.h"
#include "fmm/split/axis.h"
#include "fmm/util/failure.h"

typedef enum { MODEL_LATTICE, MODEL_SEPARABLE, MODEL_LINE } ModelKernel;

/* Some entries of A, each divided by a diagonal. */
typedef struct {
  PetscInt     count, *node; /* the node of each one's row */
  PetscScalar *value, *work; /* the second has two numbers for each */
  PetscSF      forest;       /* from the rows of the matrix to the columns of the entries; NULL if no rank has any */
  PetscInt     rounds;       /* for followers: the length of the longest chain in which one follows another */
} ModelEntries;

/* When A nearly annihilates the constants, they are solved for apart. If its row sums cancel, the energy of a constant says nothing of
   the lowest eigenvalue, and the constant is *bent* towards that mode: v = 1 - G A 1. */
typedef struct {
  PetscScalar *mode;   /* v, or NULL for 1 */
  PetscScalar *rowSum; /* A v, or 1 if A is singular; NULL when the constants need no care */
  PetscScalar  total;  /* its product with v */
  PetscBool    singular;
  PetscBool    cancels; /* whether v is yet to be bent; until then A counts as singular */
} ModelConstants;

typedef struct {
  FMMSeparable axes;              /* L, until its Green's operator takes it over */
  double       lowest, condition; /* the least eigenvalue that G is to invert, and by how much rounding is amplified */
  float       *root, *reaction;   /* likewise; see FMMVariation. NULL if G needs no weights */
  double       spread;            /* with weights: the greatest ratio of a link to that of L, over the least */
  double       layering;          /* the contrast of the coefficient within L */
  PetscBool    sources;           /* whether the weights leave out negative row sums */
  PetscBool    strong;            /* whether the reaction outweighs the links in many rows */
  PetscInt     ground[3];         /* a boundary row at which a singular L is given a sink */
  double       grounding;         /* that sink, or zero */
  /* For viewers; see FitSummary. */
  double    deviation, mixed, wind;
  PetscInt  solids;
  PetscBool balanced;
} ModelSeparable;

/* G is y_i = f_i + lower_i y_(i-1), and then z_i = y_i + upper_i z_(i+1). */
typedef struct {
  PetscScalar *lower, *upper;
} ModelLine;

typedef struct {
  const FMMGrid *grid;
  PetscInt       field, fields;
  ModelKernel    kernel; /* which of the next three is L */
  FMMStencil     stencil;
  ModelSeparable separable;
  ModelLine      line;
  PetscScalar   *weight; /* W, and zero on fixed nodes and in absorbing layers */
  PetscInt       fixed, *fixedNode;
  PetscScalar   *fixedInverse; /* of their diagonals */
  ModelEntries   lift;         /* of free rows in fixed columns, over the diagonals of the columns */
  ModelEntries   followers;    /* of fixed rows off the diagonal, over the diagonals of the rows */
  ModelConstants constants;
  PetscInt       slabs; /* the absorbing layers, in the order of their axes */
  Slab           slab[6];
  Enclosure      enclosure;
  PetscReal      leastWeight;    /* in magnitude, over the free nodes */
  PetscReal      greatestWeight; /* likewise */
  PetscReal      sensitivity;    /* by how much jumps or a weakly held constant amplify errors; at least 1 */
  PetscReal      contrast;       /* of the coefficient */
  PetscReal      looseness;      /* by how much M r may understate the error in a weakly held constant; else zero */
  PetscReal      crowding;       /* on a lattice with no waves: the share of the nodes that are boundary rows away from the faces */
  PetscInt       approximated;   /* rows, on all ranks, in which B is not W A */
  PetscReal      departure;      /* on a lattice: the largest relative change of a diagonal in them, or of a link beside the strongest */
  PetscReal      crossings;      /* if L is damped (see medium.h): the side of the grid over the length in which G decays; else zero */
  PetscBool      cavity;         /* whether waves ring in it */
  PetscBool      indefinite;     /* whether L or the constants may have a negative eigenvalue, as far as this rank knows */
  PetscBool      negative;       /* whether most of W, and so of the diagonal of A, is negative */
} Model;

size_t         ModelMemory(const Model *model);
PetscErrorCode ModelReset(Model *model);
