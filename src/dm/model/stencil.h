/* The model of a field whose L is a constant stencil. */
#pragma once

#include "dm/model/scan.h"

/* Whether few enough of the classified rows are irregular for all of them to be boundary rows, as on any nominal grid. */
PetscBool ScanIsExact(const Scan *scan);

/* Collective. It follows ScanClassifyRows(). */
PetscErrorCode ScanStencil(Scan *scan, BEMRows *rows);
