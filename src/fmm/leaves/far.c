/* A basis function is given on the nodes of its expansion, and stands for the polynomial through them. Its integral against a density,
   and its part in a potential, are both given by the Legendre coefficients of that polynomial. */
#include "fmm/leaves/fields.h"
#include "fmm/leaves/transforms.h"
#include "fmm/operators/pack.h"

static PetscErrorCode ConvertBasis(const FMMPolynomials *set, const FMMExpansion *expansion, const FMMRoutines *routines, double basis[])
{
  const FMMLevel *level = &expansion->level;
  const int       half = expansion->order / 2, classes = set->classes;
  double          node[FMM_MAX_ORDER / 2];
  FMMBuffer       work = {0};
  FMMRule         rule;

  PetscFunctionBegin;
  for (int j = 0; j < half; j++) node[j] = expansion->node[half + j] / 2;
  PetscCall(FMMRuleSetUp(set, half, node, &rule));
  PetscCall(FMMBufferResize(&work, (size_t)(2 * FMMRuleRoom(&rule) + set->length) * sizeof(double)));
  double *values = (double *)work.data, *coefficient = values + 2 * FMMRuleRoom(&rule);

  for (PetscInt k = 0; k < level->rank; k++) {
    const PetscInt parity = level->function[k].parity;

    for (int i = 0; i < rule.count; i++) values[i] = FMMCharacter(parity, i) * level->basis[k * level->slots + (i >> set->dim)];
    FMMAnalyse(routines, &rule, 1.0 / classes, values, coefficient);
    for (int slot = 0; slot < set->slots; slot++) basis[k * set->slots + slot] = coefficient[slot * classes + parity];
  }
  PetscCall(FMMBufferReset(&work));
  PetscCall(FMMRuleReset(&rule));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMPackFarField(const FMMPolynomials *set, const FMMExpansion *expansion, const FMMRoutines *routines,
                               FMMPackedLevel *packed)
{
  const int split = set->classes - 1;
  FMMLevel  level = {.split = split, .slots = set->slots, .rank = expansion->level.rank, .function = expansion->level.function};

  PetscFunctionBegin;
  PetscCall(FMMPackedLevelReset(packed));
  *packed = (FMMPackedLevel){.classes = set->classes, .split = split, .length = set->length};
  PetscCall(PetscMalloc1(level.rank * level.slots, &level.basis));
  PetscCall(ConvertBasis(set, expansion, routines, level.basis));
  PetscCall(FMMPackBasis(&level, &(FMMLevel){.split = split, .slots = FMMPadSlots(level.rank, set->classes)}, routines, packed));
  PetscCall(PetscFree(level.basis));
  PetscFunctionReturn(PETSC_SUCCESS);
}
