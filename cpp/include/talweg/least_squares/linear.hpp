// Linear least squares, free or within bounds.
#pragma once

#include <vector>

#include "talweg/core/types.hpp"
#include "talweg/core/verdict.hpp"

namespace talweg {

/// A matrix in any layout. The strides count numbers, not bytes.
struct StridedMatrix {
  const double* data;
  Index rows, columns, row_stride, column_stride;
};

inline StridedMatrix strided(const Matrix& a) {
  return {a.data(), a.rows(), a.cols(), 1, a.rows()};
}
inline StridedMatrix strided(const Vector& a) { return {a.data(), a.size(), 1, 1, a.size()}; }

/// Minimize the sum of weights[i] (a x - b)[i]^2, for each column of b. The solvers read it in
/// blocks of rows, and throw std::domain_error if an entry is not finite.
struct LinearProblem {
  StridedMatrix a, b;
  /// One per row, or null.
  const double* weights = nullptr;
};

enum class LinearMethod { automatic, cholesky, qr, svd };

struct LinearSolution {
  /// One column per right-hand side; the shortest, if the rank is deficient. Empty if Cholesky's
  /// method was asked for and could not be accurate.
  Matrix x;
  Vector residual_norms;
  /// Judged with all columns scaled to unit length.
  Index rank = 0;
  /// Of the weighted matrix, in the 2-norm. An estimate when both dimensions exceed 100.
  double condition = infinity;
  /// The inverse of the weighted a'a, as in Covariance::unscaled. Empty if a is wide.
  Matrix covariance;
  LinearMethod method = LinearMethod::automatic;
};

LinearSolution solve_linear(const LinearProblem& problem, LinearMethod method = {});

/// A matrix [R c] of at most a.columns rows, such that |R x - c|^2 differs from the problem's sum
/// of squares by a constant. R is upper triangular unless a is wide.
Matrix reduce_linear(const LinearProblem& problem);

struct BoundedSolution {
  Vector x;
  /// Changes of the active set.
  Index iterations = 0;
  bool optimal = false;
};

/// Minimizes |R x - c| within a box, given [R c] and a start, which is moved into the box.
BoundedSolution solve_bounded_linear(Matrix reduced, const Vector& start, const Box& box,
                                     Index iteration_limit);

}  // namespace talweg
