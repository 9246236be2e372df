/* Let beta be the coefficient of r^2 in Laplace's kernel, and gamma = 2 beta / (dim + 2). A force f then gives the velocity
   ((4 - 4 nu) beta - gamma) r^2 f - 2 gamma (r . f) r and the pressure -8 nu beta r . f, and a sink gives the velocity 8 nu beta r.
   Coordinates are from the centre of the periods, and have a fourth that is 1. */
#include "points/background.h"
#include "fmm/util/log.h"

#define PLANES FMM_SCALAR_PLANES

static void Locate(const Plan *plan, const FMMCloud *points, PetscInt point, double x[4])
{
  x[0] = x[1] = x[2] = 0;
  x[3]               = 1;
  for (PetscInt a = 0; a < plan->curve.dim; a++) x[a] = points->x[a][point] - plan->curve.period[a] / 2;
}

/* A dipole differentiates y_a y_b. Only its part along a is added here, and the moments are made symmetric afterwards. */
static void SumMoments(const Plan *plan, const double jets[], Moments *moments)
{
  const int       dim = (int)plan->curve.dim, components = (int)plan->radial.components, dipoles = JetHasDipoles(plan->jet[SOURCES]);
  const ptrdiff_t stride = PlanStride(plan, SOURCES);
  Moments         sum    = {{{{0}}}, {0}};
  double          y[4];

  for (PetscInt i = 0; i < plan->sources; i++, jets += stride) {
    Locate(plan, &plan->points[SOURCES].cloud, i, y);
    for (int c = 0; c < components; c++) {
      for (int a = 0; a < 4; a++) {
        const double weight = jets[c * PLANES] * y[a] + (dipoles && a < dim ? 2 * jets[(components + c * dim + a) * PLANES] : 0);

        for (int b = 0; b < 4; b++) sum.second[c][a][b] += weight * y[b];
      }
    }
    for (int a = 0; a < 4 && dipoles && components > 1; a++) sum.sink[a] += jets[(dim + dim * dim) * PLANES] * y[a];
  }
  *moments = sum;
  for (int e = 0; e < 48; e++)
    moments->second[e / 16][e / 4 % 4][e % 4] = (sum.second[e / 16][e / 4 % 4][e % 4] + sum.second[e / 16][e % 4][e / 4 % 4]) / 2;
}

/* Adds weight times the sum of q r_a r_b, with r = x - y, to a quadratic. M holds the moments of q. */
static void AddOffsets(double weight, int a, int b, double M[4][4], double c[4][4])
{
  const int    row[4] = {a, a, b, 3}, column[4] = {b, 3, 3, 3};
  const double value[4] = {M[3][3], -M[b][3], -M[a][3], M[a][b]};

  for (int e = 0; e < 4; e++) {
    c[row[e]][column[e]] += weight * value[e] / 2;
    c[column[e]][row[e]] += weight * value[e] / 2;
  }
}

static void FormBackground(const Plan *plan, Moments *moments, Background *field)
{
  const int    dim = (int)plan->curve.dim, vector = plan->radial.components > 1;
  const double nu = plan->radial.poisson, beta = plan->periodic.images->background, gamma = 2 * beta / (dim + 2);

  *field = (Background){{{{0}}}, {0}};
  for (int i = 0; i < plan->radial.components; i++) {
    for (int a = 0; a < dim; a++) AddOffsets(vector ? (4 - 4 * nu) * beta - gamma : beta, a, a, moments->second[i], field->c[i]);
    field->c[i][3][3] += plan->periodic.images->mean * moments->second[i][3][3];
    if (!vector) continue;
    for (int j = 0; j < dim; j++) AddOffsets(-2 * gamma, i, j, moments->second[j], field->c[i]);
    field->c[i][i][3] += 4 * nu * beta * moments->sink[3];
    field->c[i][3][i] += 4 * nu * beta * moments->sink[3];
    field->c[i][3][3] -= 8 * nu * beta * moments->sink[i];
    field->p[i] = -8 * nu * beta * moments->second[i][3][3];
    field->p[3] += 8 * nu * beta * moments->second[i][i][3];
  }
}

PetscErrorCode PlanFormBackground(Plan *plan, Moments moments[])
{
  const int planes = plan->columns * (int)PLANES;

  PetscFunctionBegin;
  PetscCall(FMMAllreduce(moments, planes * (int)(sizeof(Moments) / sizeof(double)), MPI_DOUBLE, MPI_SUM, plan->curve.comm));
  for (int p = 0; p < planes; p++) FormBackground(plan, &moments[p], &plan->periodic.background[p]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PlanSumBackground(Plan *plan)
{
  Moments moments[FMM_BLOCK * 2];

  PetscFunctionBegin;
  if (plan->periodic.images->background == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMLogBegin(FMM_EVENT_IMAGES));
  for (int p = 0; p < plan->columns * PLANES; p++)
    SumMoments(plan, (const double *)(plan->charge + p / PLANES * PlanJetWidth(plan, SOURCES)) + p % PLANES, &moments[p]);
  PetscCall(PlanFormBackground(plan, moments));
  PlanAddBackground(plan, plan->cloud, (FMMRange){0, plan->targets}, (double *)plan->output);
  PetscCall(FMMLogEnd(FMM_EVENT_IMAGES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void PlanAddBackground(const Plan *plan, const FMMCloud *points, FMMRange range, double output[])
{
  const int dim = (int)plan->curve.dim, components = (int)plan->radial.components, gradients = JetHasGradients(plan->jet[TARGETS]),
            width = PlanJetWidth(plan, TARGETS);
  double x[4];

  for (PetscInt i = 0; i < range.count && plan->periodic.images->background != 0; i++, output += plan->columns * width * PLANES) {
    Locate(plan, points, range.first + i, x);
    for (int p = 0; p < plan->columns * PLANES; p++) {
      const Background *field = &plan->periodic.background[p];
      double           *jet   = output + p / PLANES * width * PLANES + p % PLANES;

      for (int c = 0; c < components; c++) {
        double half[4] = {0, 0, 0, 0}; /* of the gradient */

        for (int e = 0; e < 16; e++) half[e % 4] += field->c[c][e / 4][e % 4] * x[e / 4];
        jet[c * PLANES] += half[0] * x[0] + half[1] * x[1] + half[2] * x[2] + half[3];
        for (int a = 0; a < dim * gradients; a++) jet[(components + c * dim + a) * PLANES] += 2 * half[a];
      }
      for (int a = 0; a < 4 && components > 1; a++) jet[(width - 1) * PLANES] += field->p[a] * x[a];
    }
  }
}
