#pragma once

#include <vector>

#include "talweg/core/types.hpp"

namespace talweg {

/// Householder QR with column pivoting (Businger and Golub, 1965): A P = Q R.
class PivotedQr {
 public:
  /// The matrix to factor. Afterwards R is on and above its diagonal, and Q is encoded below.
  Matrix packed;

  /// Factors the first `columns` columns; later ones are right-hand sides, and are multiplied by
  /// Q'. Stops, and returns the rank, when no remaining column is longer than `tolerance`.
  Index factor(Index columns, double tolerance);

  /// The column of A that is column k of R.
  Index source(Index k) const { return order_[k]; }

  /// Overwrites b with Q b.
  void multiply_by_q(Matrix& b) const;

 private:
  Index rank_ = 0;
  std::vector<Index> order_;
  std::vector<double> taus_, squares_, exact_squares_;
};

}  // namespace talweg
