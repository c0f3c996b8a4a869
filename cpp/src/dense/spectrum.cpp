#include <Eigen/Eigenvalues>

#include "talweg/dense/algebra.hpp"

namespace talweg {

Spectrum symmetric_spectrum(const MatrixView& a, bool with_vectors) {
  const Index n = a.rows(), vectors = with_vectors ? n : 0;
  if (n == 0) return {};
  const Eigen::SelfAdjointEigenSolver<Matrix> solver(
      a, with_vectors ? Eigen::ComputeEigenvectors : Eigen::EigenvaluesOnly);
  if (solver.info() != Eigen::Success) {
    return {Vector::Constant(n, not_a_number), Matrix::Constant(vectors, vectors, not_a_number)};
  }
  return {solver.eigenvalues(), with_vectors ? solver.eigenvectors() : Matrix()};
}

}  // namespace talweg
