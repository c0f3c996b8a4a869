// Upper triangular factors in the leading corner of a matrix. These run in place and inline,
// because a fit of a few parameters calls them at every step.
#pragma once

#include <cmath>

#include "talweg/core/types.hpp"
#include "talweg/dense/orthogonal_routines.hpp"

namespace talweg {

inline double inner_product(const double* a, const double* b, Index length) {
  if (length >= 16) return orthogonal_routines().dot(a, b, length);
  double sum = 0;
  for (Index i = 0; i < length; ++i) sum += a[i] * b[i];
  return sum;
}

/// Overwrites x with the solution of U y = x.
inline void solve_upper(const Matrix& u, Index n, double* x) {
  for (Index j = n - 1; j >= 0; --j) {
    const double* column = u.data() + j * u.rows();
    const double entry = x[j] *= 1 / column[j];
    for (Index i = 0; i < j; ++i) x[i] -= entry * column[i];
  }
}

/// Overwrites x with the solution of U' y = x.
inline void solve_upper_transposed(const Matrix& u, Index n, double* x) {
  for (Index j = 0; j < n; ++j) {
    const double* column = u.data() + j * u.rows();
    x[j] = (x[j] - inner_product(column, x, j)) * (1 / column[j]);
  }
}

/// Overwrites the first n rows of an upper triangle with U, where U'U is its leading n by n part.
/// Later columns, up to `columns`, are multiplied by the inverse of U'. A zero row stays zero.
/// False unless each other pivot keeps more than the fraction `least_pivot` of its diagonal entry.
inline bool cholesky_upper(Matrix& a, Index n, Index columns, double least_pivot) {
  for (Index k = 0; k < n; ++k) {
    double* column = a.data() + k * a.rows();
    const double pivot = column[k] - inner_product(column, column, k);
    if (column[k] == 0 && pivot == 0) continue;
    if (!(pivot > least_pivot * column[k] && pivot > 0)) return false;
    column[k] = std::sqrt(pivot);
    const double reciprocal = 1 / column[k];
    for (Index j = k + 1; j < columns; ++j) {
      double* later = a.data() + j * a.rows();
      later[k] = (later[k] - inner_product(column, later, k)) * reciprocal;
    }
  }
  return true;
}

/// The inverse of U, in a matrix that is resized to n by n.
void invert_upper(const Matrix& u, Index n, Matrix& inverse);

}  // namespace talweg
