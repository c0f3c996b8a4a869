#pragma once

#include <memory>

#include "talweg/constrained/sparse.hpp"

namespace talweg {

/// L D L' of a symmetric matrix, in a fill-reducing order and without pivoting, which is sound for
/// definite and quasi-definite matrices (Vanderbei, SIAM J. Optim. 5, 1995).
class SparseLdlt {
 public:
  /// Takes the entries above the diagonal, and ignores the others.
  explicit SparseLdlt(const SparseEntries& matrix);
  ~SparseLdlt();

  /// Factors the matrix with this diagonal. False unless each pivot has the sign of its entry.
  bool factor(const Vector& diagonal);
  Vector solve(const Vector& b) const;

 private:
  struct Factors;
  std::unique_ptr<Factors> factors_;
};

}  // namespace talweg
