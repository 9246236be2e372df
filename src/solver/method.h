/* A method is one way to approximate the inverse of a matrix: on a grid, or from coordinates. PCFMM chooses one at set-up, and from
   then on knows it only through this table of operations. */
#pragma once

#include "dm/lattice/lattice.h"
#include "fmm/util/failure.h"
#include "solver/demand.h"
#include <petscfmm.h>

/* The user's options. Precision, instruction set and threads may change between applies; the others need a new set-up. */
typedef struct {
  PCFMMKernel    kernel;
  PetscReal      tol; /* or PETSC_DECIDE */
  PCFMMPrecision precision;
  PCFMMSIMD      simd;
  PetscInt       threads;
  PetscInt       extent[3]; /* of the grid, or zeros */
  Vec            mass;      /* of the pressure, or NULL */
} Settings;

/* What a set-up reads. */
typedef struct {
  PetscObject        owner; /* the PC, for its communicator and its options prefix */
  DM                 dm;
  Mat                A, P;
  const Settings    *settings; /* they outlive the method */
  const Coordinates *coordinates;
  Matrix            *matrix; /* P, open, and its grid. MethodSetUp() finds them, and the method on a grid takes both over */
  Lattice           *lattice;
  PetscBool          definite; /* whether M must be definite even if Pmat is not; see dm/reflect.h */
} Givens;

/* One apply of a method M, on this rank's rows in the user's order. */
typedef struct {
  PetscBool          transpose;
  Demand             demand;
  PetscBool          precise; /* rules out single precision, unless the user has asked for it */
  const PetscScalar *x;
  PetscScalar       *y;        /* M x, or M^T x */
  PetscBool          missed;   /* set by the method if a boundary solve stops short of its tolerance */
  PetscBool          delicate; /* set by the method if it has used single precision across a jump, where that may not suffice */
} Application;

/* The factor by which M may be smaller than the inverse of the matrix, in the worst direction. M r understates the error by as much. */
typedef struct {
  PetscReal usual, missed; /* the second is for an apply whose boundary solve has stopped short */
  PetscReal ofResidual;    /* the contrast of the rows, by which r itself may understate the error in some */
} Shortfall;

typedef struct Method Method;

/* All are collective. */
typedef struct {
  size_t bytes; /* of the method's own struct, which begins with a Method */
  /* Reuses what it can from the last set-up. After an error the method can only be set up again or reset. */
  PetscErrorCode (*setUp)(Method *method, const Givens *givens);
  PetscErrorCode (*apply)(Method *method, Application *application);
  /* Sets mark[row] on the free rows of each field whose block is taken to be definite, or if `waves` of each but a pressure: to -1
 if under this demand M approximates minus the inverse of the block, and else to 1. The other entries are zero, on entry too. */
  PetscErrorCode (*markDefinite)(const Method *method, Demand demand, PetscBool waves, PetscScalar mark[]);
  PetscErrorCode (*view)(const Method *method, PetscViewer viewer);
  PetscErrorCode (*reset)(Method *method);
} MethodOperations;

struct Method {
  const MethodOperations *operations;
  const Settings         *settings;
  PetscBool               skew;        /* whether M may be far from symmetric although the matrix is symmetric */
  PetscInt                refinements; /* the steps that remove the rounding of M x, where that is a small difference of large potentials */
  PetscBool               indefinite;  /* whether M may follow the matrix in being indefinite */
  Shortfall               shortfall;
  Failure                 failure; /* after one, the method can only be set up again or reset */
};

/* Calls the `apply` operation on the arrays of x and y, which may be vectors of any type. */
static inline PetscErrorCode MethodApply(Method *method, Vec x, Vec y, Application *application)
{
  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(x, &application->x));
  PetscCall(VecGetArrayWrite(y, &application->y));
  PetscCall(method->operations->apply(method, application));
  PetscCall(VecRestoreArrayWrite(y, &application->y));
  PetscCall(VecRestoreArrayRead(x, &application->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The same for `markDefinite`. */
static inline PetscErrorCode MethodMark(const Method *method, Demand demand, PetscBool waves, Vec mark)
{
  PetscScalar *entry;

  PetscFunctionBegin;
  PetscCall(VecSet(mark, 0));
  PetscCall(VecGetArray(mark, &entry));
  PetscCall(method->operations->markDefinite(method, demand, waves, entry));
  PetscCall(VecRestoreArray(mark, &entry));
  PetscFunctionReturn(PETSC_SUCCESS);
}
