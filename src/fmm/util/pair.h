/* Two doubles in one register: the vector that every processor has. It serves loops that wait for memory, which a wider one would not
   speed up. */
#pragma once

typedef double FMMPair __attribute__((vector_size(2 * sizeof(double))));

static inline FMMPair FMMPairOfFloats(const float x[2])
{
  return (FMMPair){x[0], x[1]};
}

static inline FMMPair FMMPairOfDoubles(const double x[2])
{
  return (FMMPair){x[0], x[1]};
}

static inline FMMPair FMMPairSwap(FMMPair x)
{
  return (FMMPair){x[1], x[0]};
}
