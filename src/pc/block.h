/* The preconditioner of one field: its model, and the FMM and the boundary equation that invert it. */
#pragma once

#include "bem/equation.h"
#include "pc/accuracy.h"
#include "pc/smoother.h"

/* See outlier.c. */
typedef struct {
  PetscScalar *mode, energy;
} Outlier;

/* Fields with one stencil share a volume, and those with the same boundary rows too share an equation. */
typedef struct {
  Model         model;
  Smoother      smoother;
  Outlier       outlier;
  FMMOperators *operators;
  FMMTree      *volume;
  BEMEquation  *equation;
  PetscBool     ownsVolume, ownsEquation;
} Block;

typedef struct {
  PetscObject owner;
  PetscReal   tol; /* or PETSC_DECIDE */
  FMMSimd     simd;
  PetscInt    olds, news; /* blocks of the previous set-up, which give up their parts, and of this one, which share them */
  Block      *old, *new;
} BlockContext;

PetscErrorCode BlockSetUp(const Patch *patch, PetscInt field, const BlockContext *context, Block *block);
PetscErrorCode BlockApply(Block *block, PetscBool transpose, Demand demand, const PetscScalar x[], PetscScalar work[], PetscScalar y[],
                          KSPConvergedReason *reason);
size_t         BlockMemory(const Block *block);
PetscErrorCode BlockReset(Block *block);

/* outlier.c */
PetscErrorCode BlockFindOutlier(const Matrix *matrix, Block *block);
PetscErrorCode BlockCorrectOutlier(const Block *block, const PetscScalar x[], PetscScalar y[]);
