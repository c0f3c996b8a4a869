// Sparse matrices and their symmetric factorization.
#pragma once

#include <memory>
#include <vector>

#include "talweg/core/types.hpp"

namespace talweg {

struct SparseEntry {
  int row, column;
  double value;
};

/// A matrix as a list of entries. Entries that share a position add up.
struct SparseEntries {
  Index rows = 0, columns = 0;
  std::vector<SparseEntry> entries;
};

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
