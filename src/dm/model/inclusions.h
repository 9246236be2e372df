/* The inclusions of a lattice model, and their balances (see bem/balances.h). */
#pragma once

#include "dm/model/scan.h"

/* Collective. It follows the list of the boundary rows. If they get their balances, the model is that much less sensitive. */
PetscErrorCode ScanBalanceInclusions(const Scan *scan, BEMRows *rows);
