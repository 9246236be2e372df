/* A natural ordering that every row bears out is taken as it is, since that needs no search. Next come the user's points,
   if the rows bear those out. Otherwise the graph is searched, and the better fit wins. */
#include "dm/grid/finders.h"
#include "bem/rows.h"
#include "dm/search/search.h"
#include "fmm/util/buffer.h"

/* A numbering along lines is allowed more than MOST_MISFIT, since it is no guess that the graph could have misled. */
#define MOST_NATURAL_MISFIT 0.2

/* So few nodes keep their natural ordering whatever its misfit, if the search does no better. Walls and periods may hide all of their
   stencil, and any grid will do: all their rows can be boundary rows, and none is too long for that. */
#define FEW_NODES BEM_MAX_ENTRIES

/* In a small mask, thin and periodic, the numbers may not tell the axes. Its rows are nearly all boundary rows on any grid, and up to this
   many the boundary solve does without their true places. So the best grid is taken rather than the matrix refused. */
#define SMALL_MASK (FEW_NODES * FEW_NODES)

/* A row with this many times the usual neighbours states a constraint, such as a mean. */
#define DENSE_ROW 20

static PetscBool Fits(const Finding *finding)
{
  return (PetscBool)(finding->misfit <= (finding->ordered ? MOST_NATURAL_MISFIT : MOST_MISFIT));
}

/* Always fails, with the likeliest reason. `fields` is the number that the rows seem to interlace without a block size, or 1. */
static PetscErrorCode Refuse(const Matrix *matrix, PetscInt fields, double size, double most, const Finding *finding)
{
  PetscFunctionBegin;
  PetscCheck(size < INT_MAX, matrix->comm, PETSC_ERR_SUP,
             "Pmat is not in the natural ordering of a grid, and with %.3g entries it is too large to search for one (the limit is %d); "
             "attach its DMDA with KSPSetDM()",
             size, INT_MAX);
  PetscCheck(fields == 1, matrix->comm, PETSC_ERR_SUP,
             "Pmat is no lattice of single unknowns, but its rows look like %" PetscInt_FMT
             " interlaced fields; call MatSetBlockSize() on it, or for mixed elements keep the zeros of each cell in its pattern",
             fields);
  PetscCheck(!Fits(finding), matrix->comm, PETSC_ERR_SUP,
             "The nodes of Pmat lie thinly in a grid of %" PetscInt_FMT " x %" PetscInt_FMT " x %" PetscInt_FMT
             ", and the limit of PCFMM for so few is %.0f places; use a direct solver, which is fast on a thin domain",
             finding->extent[0], finding->extent[1], finding->extent[2], most);
  PetscCheck(finding->hubDegree <= DENSE_ROW * finding->degree, matrix->comm, PETSC_ERR_SUP,
             "Pmat is no lattice: node %" PetscInt_FMT " has %" PetscInt_FMT " neighbours, where most have %" PetscInt_FMT
             "; pass a Pmat without that constraint to KSPSetOperators() beside this Amat",
             finding->hub, finding->hubDegree, finding->degree);
  PetscCheck(finding->misfit < 1, matrix->comm, PETSC_ERR_SUP,
             "Pmat is no lattice: its commonest row has %" PetscInt_FMT " entries, joined as in no stencil that PCFMM knows; %s",
             finding->degree + 1,
             finding->triangles ? "call PCSetCoordinates() for elements on a box, or pass a Pmat of the lowest order, with any fields "
                                  "interlaced, to KSPSetOperators() beside this Amat"
                                : "use algebraic multigrid");
  SETERRQ(matrix->comm, PETSC_ERR_SUP,
          "Pmat is no lattice: its commonest row has %" PetscInt_FMT
          " entries, and %.0f%% of all entries do not fit the best grid that was found; for a mesh, call PCSetCoordinates(), and otherwise "
          "use algebraic multigrid",
          finding->degree + 1, 100 * finding->misfit);
}

/* `natural` is the misfit of the natural ordering. The grid is left NULL unless the points or the search do better, or the numbering may
   run along lines and `any` grid will do. */
static PetscErrorCode FindPlaces(const Matrix *matrix, const Coordinates *points, double natural, PetscBool any, double most,
                                 Persistence persistence, Finding *finding, Embedding *embedding)
{
  PetscInt *ofNode;
  PetscBool located = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(FMMMallocMapped(matrix->rows / embedding->fields, &ofNode));
  *finding = (Finding){.sheets = 1};
  if (points->dim) PetscCall(EmbeddingLocatePoints(matrix, embedding->fields, points, most, PETSC_TRUE, finding->extent, ofNode, &located));
  if (!located) PetscCall(EmbeddingSearch(matrix, embedding->fields, most, persistence, finding, ofNode));
  if (((Fits(finding) && finding->misfit <= natural / 2) || (any && finding->ordered)) && finding->places <= most) {
    PetscCall(FMMGridCreateEven(matrix->comm, finding->extent, &embedding->grid));
    PetscCall(EmbeddingPlaceRows(matrix, finding->sheets, ofNode, embedding));

    embedding->nominal  = (PetscBool)!Fits(finding);
    embedding->searched = (PetscBool)!located;
    embedding->source   = located               ? "from the coordinates"
                          : embedding->nominal  ? "nominal, since the matrix is small and fits none"
                          : finding->sheets > 1 ? "found from the graph of the matrix, whose pieces are the fields"
                          : finding->whole      ? "found from the graph of the matrix"
                                                : "found from the graph of the matrix, by all ranks";
  }
  PetscCall(PetscFree(ofNode));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The rows and entries of all ranks. An int must count them if one rank is to search them all. */
static PetscErrorCode CountEntries(const Matrix *matrix, double *size)
{
  PetscFunctionBegin;
  *size = (double)matrix->rows + (double)matrix->own.start[matrix->rows];
  if (matrix->other.mat) *size += (double)matrix->other.start[matrix->rows];
  PetscCall(FMMAllreduce(size, 1, MPI_DOUBLE, MPI_SUM, matrix->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode EmbeddingFromEntries(const Matrix *matrix, const Coordinates *points, PetscBool required, Embedding *embedding)
{
  PetscInt    rows, extent[3];
  double      sampled = 1, misfit = 1, size = 0;
  PetscBool   aligned = PETSC_FALSE, finite = PETSC_TRUE;
  Finding     finding = {0};
  PetscMPIInt ranks;
  Interlacing interlacing = {1, 1};

  PetscFunctionBegin;
  if (embedding->fields == 1) PetscCall(InterlacingFind(matrix, &interlacing));
  if (interlacing.certain > 1) embedding->fields = interlacing.certain;
  PetscCall(EmbeddingCheckWholeNodes(matrix, embedding->fields));
  PetscCall(MatGetSize(matrix->aij, &rows, NULL));
  PetscCall(CountEntries(matrix, &size));
  PetscCallMPI(MPI_Comm_size(matrix->comm, &ranks));
  const PetscInt nodes = rows / embedding->fields;
  const double   most  = MostPlaces((double)nodes, embedding->fields);

  PetscCall(EmbeddingInferExtent(matrix, embedding->fields, nodes, extent, &sampled));
  if (sampled <= MOST_NATURAL_MISFIT) PetscCall(EmbeddingVerifyExtent(matrix, embedding->fields, extent, &misfit, &aligned));
  /* The numbers of a small mesh may fit some thin box by chance, with its links askew. That beats a refusal, but not the mesh's points. */
  const PetscBool unfit = (PetscBool)((misfit > MOST_NATURAL_MISFIT || (!aligned && !required)) && nodes > FEW_NODES);

  if ((misfit > 0 || !aligned) && (double)nodes < INT_MAX && (size < INT_MAX || ranks > 1))
    PetscCall(FindPlaces(matrix, points, aligned ? misfit : 1, (PetscBool)(unfit && required && nodes <= SMALL_MASK), most,
                         size >= INT_MAX ? REGIONS_ONLY
                         : required      ? ALWAYS_WHOLE
                                         : UNLESS_A_MESH,
                         &finding, embedding));
  if (embedding->grid) PetscFunctionReturn(PETSC_SUCCESS);
  /* NaN may be what hides the grid. The model finds it on any grid, and makes that a failure in place of a refusal. */
  if (unfit) PetscCall(MatrixIsFinite(matrix, &finite));
  if (unfit && finite) {
    if (required) PetscCall(Refuse(matrix, embedding->fields > 1 ? 1 : interlacing.possible, size, most, &finding));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  embedding->nominal = (PetscBool)(misfit > MOST_NATURAL_MISFIT);
  embedding->source  = embedding->nominal ? "nominal, since the matrix is tiny and fits none" : "inferred from the matrix";
  PetscCall(EmbeddingFromExtent(matrix, extent, embedding));
  PetscFunctionReturn(PETSC_SUCCESS);
}
