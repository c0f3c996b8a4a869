// The quasi-Newton methods' hot loops, built per instruction set.
#pragma once

#include <cstddef>

#include "talweg/core/simd.hpp"

namespace talweg {

/// `h` is a symmetric matrix of order n, stored whole.
struct UpdateRoutines {
  /// h = factor h + a b' + b a'
  void (*update)(double* h, std::ptrdiff_t n, double factor, const double* a, const double* b);
  /// y = h x
  void (*multiply)(const double* h, std::ptrdiff_t n, const double* x, double* y);
  /// The update, and then hx = h x and hy = h y, in one pass.
  void (*update_and_multiply)(double* h, std::ptrdiff_t n, double factor, const double* a,
                              const double* b, const double* x, double* hx, const double* y,
                              double* hy);
  /// v += factor a, and then b'v, in one pass.
  double (*add_then_dot)(double* v, std::ptrdiff_t n, double factor, const double* a,
                         const double* b);
};

TALWEG_DISPATCH(UpdateRoutines, update_routines)

}  // namespace talweg
