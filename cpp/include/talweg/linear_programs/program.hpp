#pragma once

#include <cstdint>
#include <vector>

namespace talweg {

/// A sparse matrix stored by columns: column j holds entries starts[j] to starts[j + 1] - 1.
struct SparseColumns {
  std::vector<int> starts{0}, rows;
  std::vector<double> values;

  int columns() const { return static_cast<int>(starts.size()) - 1; }
  void add(int row, double value) {
    rows.push_back(row);
    values.push_back(value);
  }
  void end_column() { starts.push_back(static_cast<int>(rows.size())); }
  SparseColumns transposed(int row_count) const;
};

/// The values that a variable may take, numbered as SciPy's `integrality`. A semi-continuous or
/// semi-integer variable is either zero or within its bounds.
enum class Domain : std::uint8_t { continuous, integer, semi_continuous, semi_integer };

/// A bound of this size or more counts as no bound, as it does in SciPy and in MPS files.
inline constexpr double infinite_bound = 1e20;

/// Minimize cost'x + constant, with row_lower <= matrix x <= row_upper and lower <= x <= upper.
struct LinearProgram {
  SparseColumns matrix;  ///< No position occurs twice.
  std::vector<double> cost, lower, upper, row_lower, row_upper;
  std::vector<Domain> domains;  ///< Empty if all variables are continuous.
  double constant = 0;

  int rows() const { return static_cast<int>(row_lower.size()); }
  int columns() const { return static_cast<int>(cost.size()); }
};

}  // namespace talweg
