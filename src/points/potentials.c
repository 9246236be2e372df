/* P2M and L2P for one box. The points of a vector kernel go in chunks, whose moments or derivatives are held on the stack. */
#include "points/potentials.h"

#define PLANES FMM_SCALAR_PLANES
#define CHUNK  128

/* The value, the gradient and the Hessian of a potential. */
#define DERIVATIVES 13

static char *Potential(const Plan *plan, const Nodes *nodes, int column, int potential, PetscInt plane)
{
  return nodes->data + (size_t)((column * PlanPotentials(plan) + potential) * PLANES + plane) * nodes->plane;
}

static double FromCentre(const Nodes *nodes, int axis, PetscInt point)
{
  return nodes->box.points->x[axis][point] - nodes->pivot[axis][0] - nodes->pivot[axis][1];
}

/* Spreads the moments of one plane of one column. A dipole D moves the position in y . f as well, which adds its trace. */
static void SpreadMoments(const Plan *plan, const Nodes *nodes, const double jets[], char *to)
{
  const int        dim = nodes->box.dim == 2 ? 2 : 3, dipoles = JetHasDipoles(plan->jet[SOURCES]);
  const FMMRange   all = nodes->box.range;
  FMMInterpolation box = nodes->box;
  double           moment[CHUNK][4];

  for (box.range.first = all.first; box.range.first < all.first + all.count; box.range.first += CHUNK) {
    box.range.count = PetscMin(CHUNK, all.first + all.count - box.range.first);
    for (PetscInt i = 0; i < box.range.count; i++, jets += PlanStride(plan, SOURCES)) {
      const double *D = jets + dim * PLANES;
      double       *m = moment[i];

      m[0] = dipoles ? 4 * plan->radial.poisson * D[dim * dim * PLANES] : 0;
      m[1] = m[2] = m[3] = 0;
      for (int j = 0; j < dim; j++) {
        const double y = FromCentre(nodes, j, box.range.first + i);

        m[0] += y * jets[j * PLANES] + (dipoles ? D[j * (dim + 1) * PLANES] : 0);
        for (int a = 0; a < dim && dipoles; a++) m[1 + a] += y * D[(j * dim + a) * PLANES];
      }
    }
    nodes->routines->spread(&box, &(FMMInput){moment[0], dipoles ? moment[0] + 1 : NULL, 4, 1, nodes->weight}, to);
  }
}

void PlanSpread(const Plan *plan, const Nodes *nodes)
{
  const int       dim = nodes->box.dim == 2 ? 2 : 3, components = (int)plan->radial.components;
  const ptrdiff_t stride = PlanStride(plan, SOURCES);

  for (int task = 0; task < plan->columns * PLANES; task++) {
    const int     column = task / (int)PLANES, plane = task % (int)PLANES;
    const double *jets =
        (const double *)plan->charge + nodes->box.range.first * stride + column * PlanJetWidth(plan, SOURCES) * PLANES + plane;

    for (int c = 0; c < components; c++) {
      const FMMInput input = {jets + c * PLANES, JetHasDipoles(plan->jet[SOURCES]) ? jets + (components + c * dim) * PLANES : NULL, stride,
                              PLANES, nodes->weight};

      nodes->routines->spread(&nodes->box, &input, Potential(plan, nodes, column, c, plane));
    }
    if (components > 1) SpreadMoments(plan, nodes, jets, Potential(plan, nodes, column, dim, plane));
  }
}

/* Adds the vector field of the potentials P at the point x to its jet. */
static void Combine(int dim, int gradients, double nu, const double x[3], double P[4][DERIVATIVES], double jet[])
{
  for (int i = 0; i < dim; i++) {
    double u = (3 - 4 * nu) * P[i][0] + P[dim][1 + i];

    for (int j = 0; j < dim; j++) u -= x[j] * P[j][1 + i];
    jet[i * PLANES] += u;
    jet[(FMMTargetJet(dim, dim, gradients) - 1) * PLANES] -= 4 * nu * P[i][1 + i];
    for (int k = 0; k < dim * gradients; k++) {
      const int second = 1 + dim + i * dim + k;
      double    slope  = (3 - 4 * nu) * P[i][1 + k] - P[k][1 + i] + P[dim][second];

      for (int j = 0; j < dim; j++) slope -= x[j] * P[j][second];
      jet[(dim + i * dim + k) * PLANES] += slope;
    }
  }
}

static void InterpolateVector(const Plan *plan, const Nodes *nodes, int column, int plane, double jets[])
{
  const int        dim = nodes->box.dim == 2 ? 2 : 3, gradients = JetHasGradients(plan->jet[TARGETS]);
  const FMMRange   all = nodes->box.range;
  FMMInterpolation box = nodes->box;
  double           P[CHUNK][4][DERIVATIVES], x[3] = {0, 0, 0};

  for (box.range.first = all.first; box.range.first < all.first + all.count; box.range.first += CHUNK) {
    box.range.count = PetscMin(CHUNK, all.first + all.count - box.range.first);
    memset(P, 0, (size_t)box.range.count * sizeof(P[0]));
    for (int j = 0; j <= dim; j++)
      nodes->routines->interpolate(&box, Potential(plan, nodes, column, j, plane), 1 + gradients,
                                   &(FMMOutput){P[0][j], 4 * DERIVATIVES, 1, nodes->weight});
    for (PetscInt i = 0; i < box.range.count; i++, jets += PlanStride(plan, TARGETS)) {
      for (int a = 0; a < dim; a++) x[a] = FromCentre(nodes, a, box.range.first + i);
      Combine(dim, gradients, plan->radial.poisson, x, P[i], jets);
    }
  }
}

void PlanInterpolate(const Plan *plan, const Nodes *nodes, double output[])
{
  for (int task = 0; task < plan->columns * PLANES; task++) {
    const int column = task / (int)PLANES, plane = task % (int)PLANES;
    double   *jets = output + column * PlanJetWidth(plan, TARGETS) * PLANES + plane;

    if (plan->radial.components > 1) InterpolateVector(plan, nodes, column, plane, jets);
    else
      nodes->routines->interpolate(&nodes->box, Potential(plan, nodes, column, 0, plane), JetHasGradients(plan->jet[TARGETS]),
                                   &(FMMOutput){jets, PlanStride(plan, TARGETS), PLANES, nodes->weight});
  }
}
