#include "talweg/least_squares/covariance.hpp"

#include <algorithm>

#include "talweg/core/interrupt.hpp"
#include "talweg/dense/triangular.hpp"

namespace talweg {

void Covariance::compute(const Matrix& factor, double tolerance, const Box& box) {
  const Index n = factor.cols();
  unscaled.setZero(n, n);
  undetermined.assign(n, false);
  norms_.resize(n);
  variables_.resize(n);
  bool any_fixed = false;
  for (Index j = 0; j < n; ++j) {
    const double* column = factor.data() + j * factor.rows();
    norms_[j] = std::sqrt(inner_product(column, column, j + 1));
    if (!(norms_[j] > 1e-140 && norms_[j] < 1e140)) norms_[j] = factor.col(j).stableNorm();
    any_fixed |= box.lower_at(j) == box.upper_at(j);
    variables_[j] = j;
  }
  if (any_fixed || !invert_full_rank(factor, tolerance)) invert_pivoted(factor, tolerance, box);
}

bool Covariance::invert_full_rank(const Matrix& factor, double tolerance) {
  const Index n = factor.cols();
  invert_upper(factor, n, inverse_);
  // With columns of unit length, the norm of the inverse bounds the least singular value.
  double squares = 0;
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i <= j; ++i) {
      inverse_(i, j) *= norms_[i];
      squares += inverse_(i, j) * inverse_(i, j);
    }
  }
  if (!(squares * tolerance * tolerance < 1)) return false;
  form_product(rank = n);
  return true;
}

// The inverse over a largest independent set of columns is a generalized inverse of J'J, and all
// of those agree on the parameters that are determined.
void Covariance::invert_pivoted(const Matrix& factor, double tolerance, const Box& box) {
  const Index n = factor.cols();
  Matrix& packed = qr_.packed;
  packed.setZero(n, n);
  for (Index j = 0; j < n; ++j) {
    if (box.lower_at(j) == box.upper_at(j)) continue;
    undetermined[j] = true;
    if (!(norms_[j] > 0 && norms_[j] < infinity)) continue;
    for (Index i = 0; i <= j; ++i) packed(i, j) = factor(i, j) / norms_[j];
  }
  rank = qr_.factor(n, tolerance);
  invert_upper(packed, rank, inverse_);
  for (Index k = 0; k < n; ++k) variables_[k] = qr_.source(k);
  form_product(rank);

  // Express each dependent column in the independent ones; those that take part are undetermined.
  for (Index k = rank; k < n; ++k) solve_upper(packed, rank, packed.data() + k * n);
  for (Index i = 0; i < rank; ++i) {
    const double rounding =
        tolerance * std::sqrt(inner_product(&inverse_(0, i), &inverse_(0, i), rank));
    bool takes_part = false;
    for (Index k = rank; k < n; ++k) {
      takes_part |= std::abs(packed(i, k)) > std::clamp(10 * rounding, 1e-10, 1e-2);
    }
    undetermined[variables_[i]] = takes_part;
  }
  for (Index j = 0; j < n; ++j) {
    if (!undetermined[j]) continue;
    for (Index i = 0; i < n; ++i) {
      if (box.lower_at(i) != box.upper_at(i)) unscaled(i, j) = unscaled(j, i) = not_a_number;
    }
    unscaled(j, j) = infinity;
  }
}

// Multiplies the scaled inverse by its transpose, and leaves it transposed.
void Covariance::form_product(Index size) {
  for (Index j = 0; j < size; ++j) {
    for (Index i = 0; i < j; ++i) std::swap(inverse_(i, j), inverse_(j, i));
  }
  for (Index j = 0; j < size; ++j) {
    if (size > 100) poll_interrupt();
    for (Index i = 0; i <= j; ++i) {
      const Index a = variables_[i], b = variables_[j];
      const double product = inner_product(&inverse_(j, i), &inverse_(j, j), size - j);
      unscaled(a, b) = unscaled(b, a) = product / norms_[a] / norms_[b];
    }
  }
}

}  // namespace talweg
