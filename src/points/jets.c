/* The stress of a field is grad u + grad u^T - p I, at unit viscosity or shear modulus. A derivative, and a pressure, carry the factor
   `perLength` between the user's unit and the kernel's. */
#include "points/jets.h"

void JetExpand(Jet jet, const FMMRadial *radial, double perLength, const PetscScalar user[], PetscScalar full[])
{
  const int dim = (int)radial->dim, components = (int)radial->components, derivatives = components * dim;

  for (int c = 0; c < components; c++) *full++ = jet.values ? *user++ : 0;
  if (!JetHasDipoles(jet)) return;
  for (int e = 0; e < derivatives; e++)
    full[e] = perLength * (jet.stress ? user[e] + user[e % dim * dim + e / dim] : jet.gradients ? user[e] : 0);
  if (components == 1) return;
  full[derivatives] = jet.pressure ? perLength * user[JetHasGradients(jet) * derivatives] : 0;
  for (int a = 0; a < dim && jet.stress; a++) full[derivatives] -= perLength * user[a * dim + a];
}

void JetContract(Jet jet, const FMMRadial *radial, double factor, double perLength, const PetscScalar full[], PetscScalar user[])
{
  const int dim = (int)radial->dim, components = (int)radial->components, derivatives = JetHasGradients(jet) * components * dim;

  for (int c = 0; c < components && jet.values; c++) *user++ = factor * full[c];
  full += components;
  for (int e = 0; e < derivatives; e++)
    *user++ =
        factor * perLength * (jet.stress ? full[e] + full[e % dim * dim + e / dim] - (e % (dim + 1) ? 0 : full[derivatives]) : full[e]);
  if (jet.pressure) *user = factor * perLength * full[derivatives];
}
