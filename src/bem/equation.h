/* The boundary equation K sigma = r, with K = B G R^T. R restricts to the boundary rows, and B is those rows of the model. A product
   with K is one apply of G on the layer: the nodes of the boundary rows, followed by the other nodes that those rows reach.

   When the model annihilates the constants K is singular too, and the mean of sigma is added to each row of K sigma to make it regular. */
#pragma once

#include "bem/inverse.h"
#include "bem/krylov.h"

typedef struct {
  BEMGreen   *green;
  PetscInt    count, total; /* boundary rows on this rank, and on all */
  PetscInt   *node;         /* the node of each boundary row, among this rank's nodes */
  PetscInt    points;       /* of the layer, on this rank */
  void       *layer;
  Mat         B;        /* from the points to the rows; NULL for the identity */
  Vec         diagonal; /* added to K, or NULL */
  PetscBool   singular;
  BEMRows    *rows;    /* on a grid, the rows that B was made from */
  BEMInverse *inverse; /* on a grid, the preconditioner of K */
  BEMKrylov   krylov;
  Vec         onPoints, charges, rhs; /* work space: two on the points, and one on the rows */
  Vec         onRows;                 /* has no array of its own; wraps one for a product with B */
} BEMEquation;

/* Collective. The caller has allocated the equation and set its members from `green` to `inverse`, except `layer`, which is created here
   from the nodes in layerNode. `nodes` is the size of the volume over all ranks. The options prefix of the KSP extends the owner's. */
PetscErrorCode BEMEquationSetUp(PetscObject owner, const PetscInt layerNode[], PetscInt nodes, BEMEquation *equation);
size_t         BEMEquationMemory(const BEMEquation *equation);
PetscErrorCode BEMEquationView(const BEMEquation *equation, PetscViewer viewer);
PetscErrorCode BEMEquationDestroy(BEMEquation **equation);

/* Both are called between `begin` and `end` of an apply of G to a field f; see BEMGreenOperations. The first sets rhs = B G f, or R G f
   for the transpose. The second does f += R^T sigma, or B^T sigma for the transpose. */
PetscErrorCode BEMEquationReadField(BEMEquation *equation, PetscBool transpose, PetscInt field);
PetscErrorCode BEMEquationAddToField(BEMEquation *equation, PetscBool transpose, PetscInt field, Vec sigma);

/* NULL if there are none. */
static inline const BEMBalances *BEMEquationBalances(const BEMEquation *equation)
{
  return equation->rows && equation->rows->balances.total ? &equation->rows->balances : NULL;
}

/* assemble.c. Collective. Creates an equation and its preconditioner from boundary rows on a grid, and takes those over. The options prefix
   extends that of the owner. The last equation is NULL, or one on the same G, from which it takes what it can. */
PetscErrorCode BEMAssemble(PetscObject owner, BEMGreen *green, BEMRows **rows, const BEMEquation *last, BEMEquation **equation);
