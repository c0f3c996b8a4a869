#pragma once

#include "simplex.hpp"

namespace talweg::simplex {

/// For each cost, the pair (low, high) within which the basis stays optimal.
Values cost_ranges(const Simplex& optimal);

/// For each row, the pair within which its right-hand side keeps the basis feasible. That side is
/// the active bound, or else the upper bound if there is one; both bounds of an equation move.
Values side_ranges(const Simplex& optimal);

}  // namespace talweg::simplex
