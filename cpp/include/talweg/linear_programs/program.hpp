#pragma once

#include <cstdint>
#include <span>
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
  /// The rows of the result ascend within each column.
  SparseColumns transposed(int row_count) const;
};

/// Consecutive rows of a dense, row-major matrix.
struct DenseRows {
  const double* entries;
  int count;
};

/// The matrix made of these blocks, one below the other.
SparseColumns from_dense(std::span<const DenseRows> blocks, int columns);

/// Entries that share a position add up. Throws std::invalid_argument if one lies outside.
SparseColumns from_triplets(int row_count, int column_count, std::span<const std::int64_t> rows,
                            const std::int64_t* columns, const double* values);

/// The values that a variable may take, numbered as SciPy's `integrality`. A semi-continuous or
/// semi-integer variable is either zero or within its bounds.
enum class Domain : std::uint8_t { continuous, integer, semi_continuous, semi_integer };

/// A bound of this size or more counts as no bound, as it does in SciPy and in MPS files.
inline constexpr double infinite_bound = 1e20;

/// Minimize cost'x + constant, with row_lower <= matrix x <= row_upper and lower <= x <= upper.
struct LinearProgram {
  SparseColumns matrix;  ///< Rows ascend within each column, and no entry is zero.
  std::vector<double> cost, lower, upper, row_lower, row_upper;
  std::vector<Domain> domains;  ///< Empty if all variables are continuous.
  double constant = 0;

  int rows() const { return static_cast<int>(row_lower.size()); }
  int columns() const { return static_cast<int>(cost.size()); }
  bool is_integer(int j) const { return !domains.empty() && domains[j] == Domain::integer; }
  double objective(const std::vector<double>& x) const;
};

}  // namespace talweg
