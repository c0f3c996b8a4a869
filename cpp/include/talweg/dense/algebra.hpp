// Products and factorizations. Solvers call these in place of Eigen's own, which are slow to
// compile and would run without the wide vector instructions.
#pragma once

#include <vector>

#include "talweg/core/types.hpp"
#include "talweg/dense/routines.hpp"

namespace talweg {

using MatrixView = Eigen::Ref<const Matrix>;
using VectorView = Eigen::Ref<const Vector>;

/// The operand refers to the storage of `a`, which must be column-major.
template <class Dense>
DenseOperand operand(const Dense& a, bool transposed = false) {
  return {a.data(), a.rows(), a.cols(), a.outerStride(), transposed};
}

template <class Dense>
DenseTarget target(Dense&& a) {
  return {a.data(), a.rows(), a.cols(), a.outerStride()};
}

Vector times(const MatrixView& a, const VectorView& x);              ///< a x
Vector transpose_times(const MatrixView& a, const VectorView& x);    ///< a' x
Matrix product(const MatrixView& a, const MatrixView& b);            ///< a b
Matrix transpose_product(const MatrixView& a, const MatrixView& b);  ///< a' b
Matrix product_transpose(const MatrixView& a, const MatrixView& b);  ///< a b'

class Cholesky {
 public:
  /// Factors a + shift I from a's lower triangle; false unless that is positive definite.
  bool factor(const MatrixView& a, double shift = 0);
  Vector solve(const VectorView& b) const;
  Matrix inverse() const;
  /// Holds L in its lower triangle.
  const Matrix& lower() const { return lower_; }

 private:
  Matrix lower_;
};

class Lu {
 public:
  /// False if a pivot is zero or not finite.
  bool factor(const MatrixView& a);
  Vector solve(const VectorView& b) const;
  void solve_in_place(DenseTarget b) const;
  /// L below the diagonal, U on and above it.
  const Matrix& factors() const { return factors_; }
  int permutation_sign() const;

 private:
  Matrix factors_;
  std::vector<int> exchanges_;
};

/// Eigenvalues in ascending order, NaN if they could not be found; eigenvectors in columns.
struct Spectrum {
  Vector values;
  Matrix vectors;
};

/// Reads the lower triangle.
Spectrum symmetric_spectrum(const MatrixView& a, bool with_vectors = true);

}  // namespace talweg
