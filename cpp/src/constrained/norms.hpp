#pragma once

#include "talweg/core/types.hpp"

namespace talweg::constrained {

/// The maximum norm, which is zero for an empty vector.
inline double largest_entry(const Vector& v) { return v.size() ? v.cwiseAbs().maxCoeff() : 0; }

}  // namespace talweg::constrained
