// The block executor's inner loops, built per instruction set.
#pragma once

#include <cstddef>

#include "talweg/core/simd.hpp"
#include "talweg/kernel/operations.hpp"

namespace talweg::kernel {

/// Bit k of `scalars` says that operand k is one number. `out` overlaps no operand.
using ElementwiseLoop = void (*)(double* out, const double* a, const double* b, const double* c,
                                 std::ptrdiff_t count, unsigned scalars);

struct BlockLoops {
  ElementwiseLoop elementwise[elementwise_count];
  double (*sum)(const double* a, std::ptrdiff_t count);
  /// With `strong`, zero beats NaN and infinity in each product.
  double (*dot)(const double* a, const double* b, std::ptrdiff_t count, bool strong);
  void (*fill)(double* out, double value, std::ptrdiff_t count);
  /// out += a
  void (*accumulate)(double* out, const double* a, std::ptrdiff_t count);
};

TALWEG_DISPATCH(BlockLoops, block_loops)

}  // namespace talweg::kernel
