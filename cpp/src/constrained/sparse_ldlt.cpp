#include "sparse_ldlt.hpp"

#include <Eigen/SparseCholesky>

namespace talweg {

struct SparseLdlt::Factors {
  Eigen::SparseMatrix<double> upper;
  Eigen::SimplicialLDLT<Eigen::SparseMatrix<double>, Eigen::Upper> ldlt;
};

SparseLdlt::SparseLdlt(const SparseEntries& matrix) : factors_(std::make_unique<Factors>()) {
  std::vector<Eigen::Triplet<double>> triplets;
  for (const auto& [row, column, value] : matrix.entries) {
    if (row < column) triplets.emplace_back(row, column, value);
  }
  for (int i = 0; i < matrix.rows; ++i) triplets.emplace_back(i, i, 1.0);
  factors_->upper.resize(matrix.rows, matrix.rows);
  factors_->upper.setFromTriplets(triplets.begin(), triplets.end());
  factors_->ldlt.analyzePattern(factors_->upper);
}

SparseLdlt::~SparseLdlt() = default;

bool SparseLdlt::factor(const Vector& diagonal) {
  auto& [upper, ldlt] = *factors_;
  // Columns are sorted, so each ends on the diagonal.
  for (Index j = 0; j < diagonal.size(); ++j) {
    upper.valuePtr()[upper.outerIndexPtr()[j + 1] - 1] = diagonal[j];
  }
  ldlt.factorize(upper);
  if (ldlt.info() != Eigen::Success) return false;
  const Vector pivots = ldlt.vectorD();
  for (Index j = 0; j < diagonal.size(); ++j) {
    const double pivot = pivots[ldlt.permutationP().indices()[j]];
    if (!(diagonal[j] > 0 ? pivot > 0 : pivot < 0)) return false;
  }
  return true;
}

Vector SparseLdlt::solve(const Vector& b) const { return factors_->ldlt.solve(b); }

}  // namespace talweg
