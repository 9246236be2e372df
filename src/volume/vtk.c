/* A volume potential in VTK's XML format, for ParaView. Each leaf is a piece of the file: a uniform grid, with values at its points. */
#include "volume/product.h"

#define PLANES FMM_SCALAR_PLANES

/* VTK's numbers for the two kinds of cell. */
#define PIXEL 8
#define VOXEL 11

/* The numbers of a point: its coordinates, and in scalars the jet of the field and the source. */
#define SOURCE (3 + FMM_WIDEST_JET * PLANES)
#define ROW    (SOURCE + 3 * PLANES)

typedef struct {
  PetscViewer viewer;
  int         dim, cells, points, along; /* the last counts the points along an axis */
  double (*row)[ROW];
} Sheet;

static void FillSheet(const Volume *volume, PetscInt leaf, const PetscScalar source[], double coefficient[], const Sheet *sheet)
{
  const Jet jet = {.values = PETSC_TRUE, .gradients = PETSC_TRUE, .pressure = (PetscBool)(volume->plan.radial.components > 1)};

  VolumeAnalyse(volume, &volume->nodes, source + leaf * VolumeLeafLength(volume), 1, coefficient, VolumeWork(volume, 0));
  for (int i = 0; i < sheet->points; i++) {
    double      t[3]                  = {0, 0, 0}, found[4];
    PetscScalar field[FMM_WIDEST_JET] = {0};

    for (int a = 0, rest = i; a < sheet->dim; a++, rest /= sheet->along) {
      t[a]             = 2.0 * (rest % sheet->along) / (sheet->along - 1) - 1;
      sheet->row[i][a] = VolumePlace(volume, VolumeLeaf(volume, leaf), a, t[a]);
    }
    VolumeInterpolate(volume, leaf, t, jet, field);
    memcpy(sheet->row[i] + 3, field, sizeof(field));
    for (int plane = 0; plane < VolumePlanes(volume); plane++) {
      FMMPolynomialEvaluate(&volume->set, coefficient + plane * volume->set.length, t, found);
      sheet->row[i][SOURCE + plane] = found[0];
    }
  }
}

/* Writes an array of rank 0, 1 or 2 whose entries lie `step` apart in each row from `first` on. VTK's vectors have three entries. */
static PetscErrorCode WriteArray(const Sheet *sheet, const char name[], const char suffix[], int rank, int first, int step)
{
  const int entries = rank == 2 ? 9 : rank == 1 ? 3 : 1;

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIISynchronizedPrintf(
      sheet->viewer, "<DataArray type=\"Float64\" Name=\"%s%s\" NumberOfComponents=\"%d\" format=\"ascii\">\n", name, suffix, entries));
  for (int i = 0; i < sheet->points; i++) {
    char line[256];
    int  length = 0;

    for (int e = 0; e < entries; e++)
      length += snprintf(line + length, sizeof(line) - (size_t)length, " %.*g", first ? 9 : 17,
                         e % 3 < sheet->dim && e / 3 < sheet->dim ? sheet->row[i][first + (e / 3 * sheet->dim + e % 3) * step] : 0);
    PetscCall(PetscViewerASCIISynchronizedPrintf(sheet->viewer, "%s\n", line + 1));
  }
  PetscCall(PetscViewerASCIISynchronizedPrintf(sheet->viewer, "</DataArray>\n"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode WriteCells(const Sheet *sheet)
{
  const char *const names[] = {"connectivity", "offsets", "types"};
  const int         n = sheet->along, m = n - 1;

  PetscFunctionBegin;
  for (int array = 0; array < 3; array++) {
    PetscCall(PetscViewerASCIISynchronizedPrintf(sheet->viewer, "<DataArray type=\"%s\" Name=\"%s\" format=\"ascii\">\n",
                                                 array == 2 ? "UInt8" : "Int32", names[array]));
    for (int c = 0; c < sheet->cells; c++) {
      if (array)
        PetscCall(PetscViewerASCIISynchronizedPrintf(sheet->viewer, "%d\n",
                                                     array == 1        ? (c + 1) << sheet->dim
                                                     : sheet->dim == 2 ? PIXEL
                                                                       : VOXEL));
      for (int slice = 0; slice < sheet->dim - 1 && !array; slice++) {
        const int corner = c % m + n * (c / m % m + n * (c / m / m + slice));

        PetscCall(PetscViewerASCIISynchronizedPrintf(sheet->viewer, "%d %d %d %d\n", corner, corner + 1, corner + n, corner + n + 1));
      }
    }
    PetscCall(PetscViewerASCIISynchronizedPrintf(sheet->viewer, "</DataArray>\n"));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode WritePiece(const Sheet *sheet, int components)
{
  const int vector = components > 1;

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIISynchronizedPrintf(sheet->viewer, "<Piece NumberOfPoints=\"%d\" NumberOfCells=\"%d\">\n<Points>\n",
                                               sheet->points, sheet->cells));
  PetscCall(WriteArray(sheet, "position", "", 1, 0, 1));
  PetscCall(PetscViewerASCIISynchronizedPrintf(sheet->viewer, "</Points>\n<Cells>\n"));
  PetscCall(WriteCells(sheet));
  PetscCall(PetscViewerASCIISynchronizedPrintf(sheet->viewer, "</Cells>\n<PointData>\n"));
  for (int part = 0; part < PLANES; part++) {
    const char *suffix = PLANES == 1 ? "" : part ? "_imaginary" : "_real";

    PetscCall(WriteArray(sheet, "source", suffix, vector, SOURCE + part, PLANES));
    PetscCall(WriteArray(sheet, "potential", suffix, vector, 3 + part, PLANES));
    PetscCall(WriteArray(sheet, "gradient", suffix, vector + 1, 3 + components * PLANES + part, PLANES));
    if (vector) PetscCall(WriteArray(sheet, "pressure", suffix, 0, 3 + components * (1 + components) * PLANES + part, PLANES));
  }
  PetscCall(PetscViewerASCIISynchronizedPrintf(sheet->viewer, "</PointData>\n</Piece>\n"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The ranks write one leaf each at a time, so that none holds much text. */
PetscErrorCode VolumeWriteVTK(Volume *volume, const PetscScalar source[], PetscViewer viewer)
{
  const int dim = volume->set.dim, m = volume->set.half;
  Sheet     sheet = {viewer, dim, m * m * (dim == 3 ? m : 1), (m + 1) * (m + 1) * (dim == 3 ? m + 1 : 1), m + 1, NULL};
  PetscInt  most  = volume->layout.own.count;
  double   *coefficient;

  PetscFunctionBegin;
  PetscCall(VolumeMultiply(volume, source, NULL));
  PetscCall(FMMAllreduce(&most, 1, MPIU_INT, MPI_MAX, volume->plan.curve.comm));
  PetscCall(PetscCalloc2(sheet.points, &sheet.row, VolumePlanes(volume) * volume->set.length, &coefficient));
  PetscCall(
      PetscViewerASCIIPrintf(viewer, "<?xml version=\"1.0\"?>\n<VTKFile type=\"UnstructuredGrid\" version=\"0.1\">\n<UnstructuredGrid>\n"));
  PetscCall(PetscViewerASCIIPushSynchronized(viewer));
  for (PetscInt leaf = 0; leaf < most; leaf++) {
    if (leaf < volume->layout.own.count) {
      FillSheet(volume, leaf, source, coefficient, &sheet);
      PetscCall(WritePiece(&sheet, (int)volume->plan.radial.components));
    }
    PetscCall(PetscViewerFlush(viewer));
  }
  PetscCall(PetscViewerASCIIPopSynchronized(viewer));
  PetscCall(PetscViewerASCIIPrintf(viewer, "</UnstructuredGrid>\n</VTKFile>\n"));
  PetscCall(PetscFree2(sheet.row, coefficient));
  PetscFunctionReturn(PETSC_SUCCESS);
}
