// The loops of least squares that are built per instruction set. See dense/routines.hpp for the
// layout of the operands.
#pragma once

#include <cstddef>

#include "talweg/dense/routines.hpp"

namespace talweg {

struct OrthogonalRoutines {
  double (*dot)(const double* a, const double* b, std::ptrdiff_t length);
  /// (a, b) = (c a - s b, s a + c b)
  void (*rotate)(double c, double s, double* a, double* b, std::ptrdiff_t length);
  /// Adds the products of `gram.columns` columns with each other to the upper triangle of `gram`.
  void (*add_gram)(const double* const* columns, std::ptrdiff_t rows, DenseTarget gram);
  /// Finds the Householder reflector I - tau (1, v)(1, v)' that turns (head, tail) into (beta, 0).
  /// Overwrites head with beta and tail with v, and returns tau.
  double (*make_reflector)(double* head, double* tail, std::ptrdiff_t length);
  /// Applies a reflector to columns whose first entries form the one row `heads`.
  void (*reflect)(double tau, const double* v, DenseTarget heads, DenseTarget tails);
  /// Replaces the upper trapezoid by that of the QR factorization of itself stacked on `rows`,
  /// which is destroyed. Columns past the square part are carried along as right-hand sides.
  void (*fold_rows)(DenseTarget trapezoid, DenseTarget rows);
  /// Overwrites b with b - a x and adds a'(b - a x) to (high, low), as if in twice the precision.
  /// `spare` has room for a.rows numbers.
  void (*add_precise_gradient)(DenseOperand a, const double* x, double* b, double* spare,
                               double* high, double* low);
};

TALWEG_DISPATCH(OrthogonalRoutines, orthogonal_routines)

}  // namespace talweg
