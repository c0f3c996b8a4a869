// The quasi-Newton methods' hot loops, built per instruction set.
#pragma once

#include <cstddef>

#include "talweg/core/simd.hpp"

namespace talweg {

/// `h` is a symmetric matrix of order n, stored whole.
struct SymmetricRoutines {
  /// h = factor h + a b' + b a'
  void (*update)(double* h, std::ptrdiff_t n, double factor, const double* a, const double* b);
  /// y = h x
  void (*multiply)(const double* h, std::ptrdiff_t n, const double* x, double* y);
};

TALWEG_DISPATCH(SymmetricRoutines, symmetric_routines)

}  // namespace talweg
