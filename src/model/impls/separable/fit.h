/* The separable operator L nearest to the sampled rows. The matrix is about `scale` D^-1 L, where the diagonal D is a product of one factor
   for each axis. It makes the matrix symmetric: for rows that were divided by their volumes, it is those volumes. */
#pragma once

#include "model/impls/separable/lines.h"
#include "fmm/split/axis.h"

/* The sum of a row may differ from L's by this share of the second eigenvalue, which hardly moves any but the lowest. */
#define SUM_SLACK 0.01

/* A row of L over its mass is a sum of one part from each axis, and the shift. */
typedef struct {
  double link[2], sink;
  double mass, balance; /* the factors of the mass and of D */
} AxisRow;

typedef struct {
  double    shift, scale, coupling;
  double    lowest, second; /* eigenvalues of L; the first is zero if it is singular, and the second is for free walls */
  double    mixed;          /* the mean mixed derivative in the sample, beside the links */
  double    wind;           /* the typical asymmetry of a link that D leaves */
  PetscBool exact;          /* whether most rows are multiples of those of L */

  PetscBool unanimous; /* whether all that were sampled are */
  PetscBool overdrawn; /* whether L has a far greater reaction than some sampled row */
  PetscBool balanced;  /* whether D is the identity */
  PetscBool elliptic;  /* whether the sampled rows are those of a diffusion between neighbours */
  double    unlike;    /* the share of the sampled rows that are no multiple of L's */
} FitSummary;

typedef struct {
  FMMSeparable model;
  AxisRow     *row[3];
  FitSummary   summary;
} Fit;

/* Collective; every rank gets the same. */
PetscErrorCode FitSetUp(MPI_Comm comm, const Lines *lines, Fit *fit);
PetscErrorCode FitReset(Fit *fit);

/* Two steps of a fit whose links and masses are set. The first finds the entries off the diagonal of an axis's mass matrix, which finite
   elements have; `share` is the part of a node's mass that goes to one neighbour on a uniform axis. The second finds the walls, any
   reaction, and the lowest eigenvalue. A fit is tried `exactly` first, and is otherwise the nearest. */
void FitCouplings(double share, FMMAxis *axis);
void FitSinks(const Lines *lines, PetscBool exactly, Fit *fit);

/* The first says whether a row with this sum, and this multiple of the links of L, has far less than the reaction of L. Weights can add
   to a reaction but not take from it, so for them the second leaves L only its firm walls. */
PetscBool FitOverdraws(const Fit *fit, const PetscInt x[3], double sum, double factor);
void      FitDropReaction(Fit *fit);

/* Whether a node is on a wall whose sink, beside its link, nearly holds it at zero. */
static inline PetscBool AxisRowIsFirmWall(const AxisRow *row)
{
  return (PetscBool)((row->link[0] == 0 || row->link[1] == 0) && row->sink > 0.05 * (row->link[0] + row->link[1]));
}

/* For a node of the grid that lies in the box. */
static inline double FitMassAt(const Fit *fit, const PetscInt x[3])
{
  const FMMAxis *axis = fit->model.axis;

  return fit->row[0][x[0] - axis[0].first].mass * fit->row[1][x[1] - axis[1].first].mass * fit->row[2][x[2] - axis[2].first].mass;
}

static inline double FitSinkAt(const Fit *fit, const PetscInt x[3])
{
  double rate = fit->summary.shift;

  for (int a = 0; a < 3; a++) rate += fit->row[a][x[a] - fit->model.axis[a].first].sink;
  return PetscMax(rate, 0) * FitMassAt(fit, x);
}

/* The multiple of L's row over its mass that is nearest to these links and this sum. */
static inline double FitFactor(const Fit *fit, const PetscInt x[3], const double link[3][2], double sum)
{
  double given = PetscMax(sum, 0), wanted = fit->summary.shift, links = 0;

  for (int a = 0; a < 3; a++) {
    given += link[a][0] + link[a][1];
    links += fit->row[a][x[a]].link[0] + fit->row[a][x[a]].link[1];
    wanted += fit->row[a][x[a]].sink;
  }
  wanted = links + PetscMax(wanted, 0);
  return given > 0 && wanted > 0 ? given / wanted : 0;
}

/* Whether they are that multiple, to a relative tolerance and within an absolute `doubt`. */
static inline PetscBool FitMatches(const Fit *fit, const PetscInt x[3], const double link[3][2], double sum, double factor, double tol,
                                   double doubt)
{
  double sink = fit->summary.shift, excess = -1;

  for (int a = 0; a < 3; a++) {
    for (int s = 0; s < 2; s++) {
      const double wanted = factor * fit->row[a][x[a]].link[s];

      excess = PetscMax(excess, fabs(link[a][s] - wanted) - tol * wanted - doubt);
    }
    sink += fit->row[a][x[a]].sink;
  }
  return (PetscBool)(excess <= 0 && factor > 0 &&
                     fabs(sum - factor * sink) <= factor * (tol * fabs(sink) + SUM_SLACK * fit->summary.second) + 2 * doubt);
}
