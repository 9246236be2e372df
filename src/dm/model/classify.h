/* The comparison of rows with the model's constant stencil. */
#pragma once

#include "dm/model/scan.h"

void ScanSetStencil(Scan *scan, const FMMStencil *stencil);

/* A penalty so large that the rest of the row is rounding fixes its node too. */
PetscBool RowIsFixed(const Row *row);

/* Whether factor times the row is L, apart from the columns of nodes known to be fixed. */
PetscBool RowIsStencil(const Scan *scan, const Row *row, PetscScalar factor);

/* Collective. Finds the diagonal and the kind of every node, and counts the irregular ones. */
PetscErrorCode ScanClassifyRows(Scan *scan);
/* Collective. The last part of that. It also sets the sensitivity to the contrast of the interior diagonals. */
PetscErrorCode ScanSurveyInterior(Scan *scan);
