#pragma once

#include <vector>

#include "talweg/core/types.hpp"

namespace talweg {

/// LU with partial pivoting of a square band matrix (Golub & Van Loan, 4th ed., section 4.3.5).
class BandedLu {
 public:
  /// Starts a zero matrix whose entry (i, j) may be set if -below <= j - i <= above.
  void reset(Index size, Index below, Index above);
  double& at(Index i, Index j) { return band_(reach_ + i - j, j); }

  /// False if a pivot is not above `least_pivot` in magnitude.
  bool factor(double least_pivot = 0);
  void solve_in_place(Vector& b) const;

 private:
  /// One column of the matrix per column. Row exchanges widen the upper band to `reach_`.
  Matrix band_;
  Index below_ = 0, reach_ = 0;
  std::vector<Index> exchanges_;
};

}  // namespace talweg
