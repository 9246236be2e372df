/* The usual way to an open boundary, on one rank: a convolution by FFTs on a grid that is padded to twice its size. Its Green's function
   shares nothing with the library's. It is the integral over time of the heat kernel, which is a product of one for each axis. */
#pragma once

#include <fftw3.h>
#include <petscsys.h>

/* The trapezoid rule in the logarithm of the time, over a range that leaves an error of about 1e-11. */
#define TIME_STEP  0.3
#define FIRST_TIME (-27)
#define TIMES      290

typedef struct {
  int       n[3], size[3], line; /* nodes, padded nodes, and the reals in a padded line */
  size_t    length;
  double   *work, *spectrum; /* the second is real, since G is even */
  fftw_plan plan[2];
} Padded;

/* The solution of u' = u[i - 1] - 2 u[i] + u[i + 1] from a unit at the origin, by its Fourier integral. */
static inline void HeatKernel(double t, int n, double kernel[])
{
  const double end    = fmin(M_PI, 9 / sqrt(t));
  const int    points = 40 + (int)(n * end / 2);

  for (int i = 0; i < n; i++) kernel[i] = 0;
  for (int p = 0; p < points; p++) {
    const double theta = (p + 0.5) * end / points, weight = exp(-4 * t * PetscSqr(sin(theta / 2))) * end / (M_PI * points);
    double       before = cos(theta), cosine = 1;

    for (int i = 0; i < n; i++) {
      const double next = i % 16 == 15 ? cos((i + 1) * theta) : 2 * cos(theta) * cosine - before;

      kernel[i] += weight * cosine;
      before = i % 16 == 15 ? cos(i * theta) : cosine;
      cosine = next;
    }
  }
}

/* Of k^2 - Laplacian, at the offsets within the grid. In 2D with k = 0 the integral diverges, and that of a unit distance is taken off. */
static inline PetscErrorCode TabulateGreen(const int n[3], const double h[3], double k, double green[])
{
  double *along[3], level = 0;

  PetscFunctionBeginUser;
  PetscCall(PetscMalloc3(n[0] * TIMES, &along[0], n[1] * TIMES, &along[1], n[2] * TIMES, &along[2]));
  for (int s = 0; s < TIMES; s++) {
    const double t = h[0] * h[0] * exp(FIRST_TIME + s * TIME_STEP);

    if (n[2] == 1) along[2][s] = 1;
    for (int a = 0; a < (n[2] > 1 ? 3 : 2); a++) HeatKernel(t / (h[a] * h[a]), n[a], along[a] + s * n[a]);
    for (int i = 0; i < n[2]; i++) along[2][s * n[2] + i] *= TIME_STEP * t * exp(-fmin(k * k * t, 200));
    if (n[2] == 1 && k == 0) level += TIME_STEP * h[0] * h[1] * exp(-fmin(0.25 / t, 200)) / (4 * M_PI);
  }
  for (int line = 0; line < n[1] * n[2]; line++, green += n[0]) {
    for (int i = 0; i < n[0]; i++) green[i] = -level;
    for (int s = 0; s < TIMES; s++)
      for (int i = 0; i < n[0]; i++)
        green[i] += along[1][s * n[1] + line % n[1]] * along[2][s * n[2] + line / n[1]] * along[0][s * n[0] + i];
  }
  PetscCall(PetscFree3(along[0], along[1], along[2]));
  PetscFunctionReturn(0);
}

/* The offset of a padded node from the origin, the short way around. The one in the middle is never needed. */
static inline size_t Folded(const Padded *padded, int axis, size_t i)
{
  return PetscMin(PetscMin(i, (size_t)padded->size[axis] - i), (size_t)padded->n[axis] - 1);
}

static inline PetscErrorCode PaddedSetUp(const int n[3], const double h[3], double k, unsigned planning, Padded *padded)
{
  const int dim = n[2] > 1 ? 3 : 2, size[3] = {2 * n[0], 2 * n[1], dim == 3 ? 2 * n[2] : 1}, slowestFirst[3] = {size[2], size[1], size[0]};
  double   *green;

  PetscFunctionBeginUser;
  *padded = (Padded){{n[0], n[1], n[2]}, {size[0], size[1], size[2]}, size[0] + 2, .length = (size_t)(size[0] + 2) * size[1] * size[2]};
  padded->work = fftw_alloc_real(padded->length);
  PetscCall(PetscMalloc1(padded->length / 2, &padded->spectrum));
  PetscCall(PetscMalloc1((size_t)n[0] * n[1] * n[2], &green));
  padded->plan[0] = fftw_plan_dft_r2c(dim, slowestFirst + 3 - dim, padded->work, (fftw_complex *)padded->work, planning);
  padded->plan[1] = fftw_plan_dft_c2r(dim, slowestFirst + 3 - dim, (fftw_complex *)padded->work, padded->work, planning);
  PetscCall(TabulateGreen(n, h, k, green));
  for (size_t line = 0; line < (size_t)size[1] * size[2]; line++)
    for (size_t i = 0; i < (size_t)size[0]; i++)
      padded->work[line * padded->line + i] =
          green[(Folded(padded, 2, line / size[1]) * n[1] + Folded(padded, 1, line % size[1])) * n[0] + Folded(padded, 0, i)];
  PetscCall(PetscFree(green));
  fftw_execute(padded->plan[0]);
  for (size_t i = 0; i < padded->length / 2; i++) padded->spectrum[i] = padded->work[2 * i] / size[0] / size[1] / size[2];
  PetscFunctionReturn(0);
}

/* The numbers of f and u are `stride` apart. */
static inline void PaddedConvolve(const Padded *padded, PetscInt stride, const double f[], double u[])
{
  const int *n = padded->n;

  memset(padded->work, 0, padded->length * sizeof(double));
  for (size_t line = 0; line < (size_t)n[1] * n[2]; line++)
    for (int i = 0; i < n[0]; i++)
      padded->work[(line / n[1] * padded->size[1] + line % n[1]) * padded->line + i] = f[(line * n[0] + i) * stride];
  fftw_execute(padded->plan[0]);
  for (size_t i = 0; i < padded->length / 2; i++) {
    padded->work[2 * i] *= padded->spectrum[i];
    padded->work[2 * i + 1] *= padded->spectrum[i];
  }
  fftw_execute(padded->plan[1]);
  for (size_t line = 0; line < (size_t)n[1] * n[2]; line++)
    for (int i = 0; i < n[0]; i++)
      u[(line * n[0] + i) * stride] = padded->work[(line / n[1] * padded->size[1] + line % n[1]) * padded->line + i];
}

static inline PetscErrorCode PaddedReset(Padded *padded)
{
  for (int i = 0; i < 2; i++) fftw_destroy_plan(padded->plan[i]);
  fftw_free(padded->work);
  return PetscFree(padded->spectrum);
}
