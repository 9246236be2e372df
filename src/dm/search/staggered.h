/* The components of a staggered velocity, when the stress couples them and nothing says which row is which. */
#pragma once

#include "dm/search/graph.h"

/* If the graph is of that kind, drops the edges between different components, which so become pieces. */
PetscErrorCode GraphPartComponents(Graph *graph);
