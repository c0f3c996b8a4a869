#pragma once

#include <cstddef>

#include "talweg/core/simd.hpp"

namespace talweg {

struct FusedLoops {
  /// The peak's sum of squares, and its gradient. `count` is a multiple of 16.
  double (*squares)(const double* p, const double* t, const double* y, std::ptrdiff_t count,
                    double* gradient);
};

TALWEG_DISPATCH(FusedLoops, fused_loops)

}  // namespace talweg
