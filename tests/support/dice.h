/* The draws that make one random case. */
#pragma once

#include "check.h"

typedef struct {
  PetscInt seed, draws;
} Dice;

static inline double Between(Dice *dice, double low, double high)
{
  return low + (high - low) * Uniform(dice->seed, dice->draws++);
}

static inline PetscInt Roll(Dice *dice, PetscInt sides)
{
  return (PetscInt)Between(dice, 0, (double)sides);
}

static inline double LogUniform(Dice *dice, double low, double high)
{
  return low * pow(high / low, Between(dice, 0, 1));
}

static inline double Signed(Dice *dice, double magnitude)
{
  return Roll(dice, 2) ? magnitude : -magnitude;
}
