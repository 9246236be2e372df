/* What a user does with the nodes of a volume potential: gets them, samples a function at them, and evaluates or writes a potential. */
#include "fmm/util/log.h"
#include "mat/matfmm.h"
#include "volume/sample.h"

#include <petsc/private/matimpl.h>

/* Collective. Sets a matrix up if need be, and checks that a vector fits its nodes. */
static PetscErrorCode Prepare(Mat mat, Vec vec, Mat_FMM **fmm)
{
  PetscInt n, fits;

  PetscFunctionBegin;
  PetscCall(MatFMMVolumeData(mat, fmm));
  PetscValidHeaderSpecific(vec, VEC_CLASSID, 2);
  PetscCall(MatSetUp(mat));
  PetscCall(VecGetLocalSize(vec, &n));
  fits = n == mat->cmap->n;
  PetscCall(FMMAllreduce(&fits, 1, MPIU_INT, MPI_MIN, PetscObjectComm((PetscObject)mat)));
  PetscCheck(fits, PetscObjectComm((PetscObject)mat), PETSC_ERR_ARG_SIZ,
             "The vector does not fit the nodes of this matrix; make it with MatCreateVecs()");
  PetscCall(VolumeUseThreads((*fmm)->volume, (int)(*fmm)->threads));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  MatFMMGetNodes - Gets this rank's nodes of a volume potential, of which there are its local rows over its block size

  Not Collective

  Input Parameter:
. mat - a matrix from `MatCreateFMMVolume()` that is set up

  Output Parameters:
+ x      - room for their coordinates, interlaced; or `NULL`
- weight - room for their weights in an integral over the box; or `NULL`

  Level: intermediate

.seealso: `MatCreateFMMVolume()`, `MatFMMSample()`
@*/
PetscErrorCode MatFMMGetNodes(Mat mat, PetscReal x[], PetscReal weight[])
{
  Mat_FMM *fmm = NULL;

  PetscFunctionBegin;
  PetscCall(MatFMMVolumeData(mat, &fmm));
  const Volume *volume = fmm->volume;

  PetscCheck(volume->ready, PETSC_COMM_SELF, PETSC_ERR_ARG_WRONGSTATE, "This volume potential has no nodes yet; call MatSetUp()");
  for (PetscInt i = 0; i < volume->layout.own.count * volume->nodes.count; i++) {
    const Octant *leaf = VolumeLeaf(volume, i / volume->nodes.count);
    double        t[3], w = FMMRuleNode(&volume->set, &volume->nodes, (int)(i % volume->nodes.count), t);

    for (int a = 0; a < volume->set.dim; a++) {
      if (x) *x++ = SamplePlace(volume, leaf, a, t[a]);
      w *= VolumeSide(volume, a, leaf->depth);
    }
    if (weight) weight[i] = w;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  MatFMMSample - Sets a vector to the values of a function at the nodes of a volume potential

  Collective

  Input Parameters:
+ mat      - a matrix from `MatCreateFMMVolume()`
. function - as there, but it need not be the same
- context  - its last argument

  Output Parameter:
. vec - a vector from `MatCreateVecs()`; it is unchanged if the function fails

  Level: intermediate

.seealso: `MatCreateFMMVolume()`, `MatFMMGetNodes()`
@*/
PetscErrorCode MatFMMSample(Mat mat, MatFMMSourceFunction *function, void *context, Vec vec)
{
  Sampler        sampler = {.source = {.single = function, .context = context}};
  Mat_FMM       *fmm     = NULL;
  PetscScalar   *values, *entry;
  PetscErrorCode error;

  PetscFunctionBegin;
  PetscCall(Prepare(mat, vec, &fmm));
  PetscCheck(function, PetscObjectComm((PetscObject)mat), PETSC_ERR_ARG_NULL, "The function is NULL; give the one to sample");
  const Volume *volume = fmm->volume;

  PetscCall(FMMMallocMapped(mat->cmap->n + 1, &values));
  PetscCall(FMMLogBegin(FMM_EVENT_SAMPLE));
  for (PetscInt i = 0; i < volume->layout.own.count; i++)
    SampleLeaf(volume, &volume->nodes, VolumeLeaf(volume, i), &sampler, values + i * VolumeLeafLength(volume));
  PetscCall(FMMLogEnd(FMM_EVENT_SAMPLE));
  error = SamplerCheck(volume, &sampler);
  if (!error) {
    PetscCall(VecGetArrayWrite(vec, &entry));
    PetscCall(PetscArraycpy(entry, values, mat->cmap->n));
    PetscCall(VecRestoreArrayWrite(vec, &entry));
  }
  PetscCall(PetscFree(values));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  MatFMMEvaluate - Evaluates the volume potential of a source at any points

  Collective

  Input Parameters:
+ mat    - a matrix from `MatCreateFMMVolume()`, whose scalings and shifts are ignored
. source - the values of the source at the nodes
. n      - the number of points on this rank
. x      - their coordinates, interlaced
- output - what is wanted at each, as in `MatCreateFMM()`

  Output Parameter:
. result - room for that, in the order of `MatCreateFMM()`

  Level: intermediate

  Note:
  A call costs one product, so give many points at once. A point outside the box costs about as much as a leaf does in a product, and more
  when it is very near or the kernel has many wavelengths. A box that is periodic along some axes has no field beyond its free sides.

.seealso: `MatCreateFMMVolume()`, `MatFMMViewPotential()`
@*/
PetscErrorCode MatFMMEvaluate(Mat mat, Vec source, PetscInt n, const PetscReal x[], MatFMMOutput output, PetscScalar result[])
{
  Mat_FMM           *fmm = NULL;
  const PetscScalar *values;
  Jet                jet[2] = {{0}};
  PetscInt           sets;
  PetscErrorCode     error;

  PetscFunctionBegin;
  PetscCall(Prepare(mat, source, &fmm));
  PetscValidLogicalCollectiveEnum(mat, output, 5);
  PetscInt lacking = n > 0 && !result;

  PetscCall(FMMAllreduce(&lacking, 1, MPIU_INT, MPI_MAX, PetscObjectComm((PetscObject)mat)));
  PetscCheck(!lacking, PetscObjectComm((PetscObject)mat), PETSC_ERR_ARG_NULL,
             "The result is NULL; give room for it on each rank that has points");
  PetscCall(FMMDescribeJets(PetscObjectComm((PetscObject)mat), fmm->kernel, MAT_FMM_CHARGES, output, jet));
  PetscCall(FMMCheckPoints(PetscObjectComm((PetscObject)mat), fmm->product->request.dim, n, x, 0, NULL, &sets));
  PetscCall(VecGetArrayRead(source, &values));
  error = VolumeEvaluate(fmm->volume, &fmm->product->request, values, (GivenPoints){n, (PetscReal *)x}, jet[TARGETS], result);
  PetscCall(VecRestoreArrayRead(source, &values));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  MatFMMViewPotential - Writes a source, its volume potential, the gradient and any pressure, for ParaView

  Collective

  Input Parameters:
+ mat    - a matrix from `MatCreateFMMVolume()`, whose scalings and shifts are ignored
. source - the values of the source at the nodes
- viewer - from `PetscViewerASCIIOpen()`, for a file whose name ends in .vtu

  Level: intermediate

.seealso: `MatCreateFMMVolume()`, `MatFMMEvaluate()`
@*/
PetscErrorCode MatFMMViewPotential(Mat mat, Vec source, PetscViewer viewer)
{
  Mat_FMM           *fmm = NULL;
  const PetscScalar *values;
  PetscBool          ascii;
  PetscMPIInt        relation;

  PetscFunctionBegin;
  PetscCall(Prepare(mat, source, &fmm));
  PetscValidHeaderSpecific(viewer, PETSC_VIEWER_CLASSID, 3);
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  PetscCallMPI(MPI_Comm_compare(PetscObjectComm((PetscObject)mat), PetscObjectComm((PetscObject)viewer), &relation));
  PetscCheck(ascii && (relation == MPI_IDENT || relation == MPI_CONGRUENT), PetscObjectComm((PetscObject)mat), PETSC_ERR_SUP,
             "A volume potential is written as text, by all ranks of its matrix; open a .vtu file for them with PetscViewerASCIIOpen()");
  PetscCall(VecGetArrayRead(source, &values));
  PetscCall(VolumeWriteVTK(fmm->volume, values, viewer));
  PetscCall(VecRestoreArrayRead(source, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}
