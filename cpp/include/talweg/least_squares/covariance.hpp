#pragma once

#include <vector>

#include "talweg/dense/qr.hpp"

namespace talweg {

/// The inverse of J'J, as far as it exists. An instance can be reused without allocating.
class Covariance {
 public:
  /// Not scaled by the variance of the residuals. An undetermined parameter has infinity on the
  /// diagonal and NaN in the rest of its row and column; a fixed one has zeros.
  Matrix unscaled;
  /// The rank of the columns that are not fixed.
  Index rank = 0;
  /// Whether each parameter can change, alone or with others, and leave the residuals as they are.
  std::vector<bool> undetermined;

  /// From an upper triangular R with R'R = J'J. `tolerance` is the relative accuracy of J's
  /// columns; the units of the parameters do not matter. Equal bounds in `box` fix a parameter.
  void compute(const Matrix& factor, double tolerance, const Box& box = {});

 private:
  bool invert_full_rank(const Matrix& factor, double tolerance);
  void invert_pivoted(const Matrix& factor, double tolerance, const Box& box);
  void form_product(Index size);

  Vector norms_;
  Matrix inverse_;
  std::vector<Index> variables_;
  PivotedQr qr_;
};

}  // namespace talweg
