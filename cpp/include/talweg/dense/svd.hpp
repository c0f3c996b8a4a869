#pragma once

#include "talweg/core/types.hpp"

namespace talweg {

/// A = U diag(values) V', with the values in descending order. A vector whose singular value is
/// zero may be zero too.
struct Svd {
  Matrix u, v;
  Vector values;
};

/// One-sided Jacobi rotations, which find even the small singular values of a badly scaled matrix
/// to high relative accuracy. Reduce a tall matrix to its triangular factor first.
Svd singular_value_decomposition(const Matrix& a, bool with_vectors = true);

/// The largest singular value, from below and to about a percent, by power iteration.
double estimate_norm(const Matrix& a);

}  // namespace talweg
