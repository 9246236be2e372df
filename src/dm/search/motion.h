/* A *motion* of the grid: one of the 48 turns and reflections that map its axes to each other, and then a shift. */
#pragma once

#include "fmm/util/orientation.h"

#define TURNS 48

/* Coordinate a of the image of x is sign[a] x[from[a]] + shift[a]. */
typedef struct {
  int from[3], sign[3], shift[3];
} Motion;

/* The first is the identity, and the earlier ones reflect rather than exchange axes. */
static inline Motion MotionOfTurn(int turn)
{
  Motion motion = {{0}, {0}, {0}};

  for (int a = 0; a < 3; a++) {
    motion.from[a] = (int)FMMOrientationAt(turn / 8).axis[a];
    motion.sign[a] = FMMHasAxis(turn % 8, a) ? -1 : 1;
  }
  return motion;
}

/* The image may be x itself. */
static inline void MotionApply(const Motion *motion, const int x[3], int image[3])
{
  const int old[3] = {x[0], x[1], x[2]};

  for (int a = 0; a < 3; a++) image[a] = motion->sign[a] * old[motion->from[a]] + motion->shift[a];
}

/* The second, and then the first. */
static inline Motion MotionAfter(Motion first, Motion second)
{
  Motion both;

  for (int a = 0; a < 3; a++) {
    both.from[a] = second.from[first.from[a]];
    both.sign[a] = first.sign[a] * second.sign[first.from[a]];
  }
  MotionApply(&first, second.shift, both.shift);
  return both;
}

static inline Motion MotionInverse(Motion motion)
{
  Motion inverse = motion;

  for (int a = 0; a < 3; a++) {
    inverse.from[motion.from[a]]  = a;
    inverse.sign[motion.from[a]]  = motion.sign[a];
    inverse.shift[motion.from[a]] = -motion.sign[a] * motion.shift[a];
  }
  return inverse;
}
