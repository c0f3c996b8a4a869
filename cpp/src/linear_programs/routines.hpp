// The simplex method's loops that are built per instruction set.
#pragma once

#include <cstddef>

#include "talweg/core/simd.hpp"

namespace talweg::simplex {

/// Columns of a tableau are aligned blocks of this many entries.
inline constexpr int block_size = 8;

/// The arrays of a SparseColumns. Columns with no zero take a vectorized path.
struct ColumnsView {
  const int *starts, *rows;
  const double* values;
  int row_count, column_count;
};

/// Subtracts factors[k] times the pivot column from column columns[k], in the blocks that start at
/// the rows `blocks`.
struct Elimination {
  double* entries;
  std::ptrdiff_t stride;
  const double* pivot_column;
  const int* blocks;
  int block_count;
  const int* columns;
  const double* factors;
  int column_count;
};

struct SimplexRoutines {
  void (*eliminate)(const Elimination& step);
  /// Also writes the change of each column's sum of squares to changes[k].
  void (*eliminate_weighing_columns)(const Elimination& step, double* changes);
  /// Also adds the change of each row's sum of squares to its weight.
  void (*eliminate_weighing_rows)(const Elimination& step, double* weights);

  double (*dot)(const double* a, const double* b, int size);
  void (*add_multiple)(double factor, const double* a, double* sum, int size);
  void (*add_squares)(const double* a, double* sum, int size);

  /// a x and |a| |x|
  void (*multiply)(ColumnsView a, const double* x, double* product, double* magnitudes);
  /// a' y and, unless `magnitudes` is null, |a|' |y|
  void (*multiply_transposed)(ColumnsView a, const double* y, double* product, double* magnitudes);
  /// Centers each column of log2|a| - row_logs, and sums what remains in each row. Returns the sum
  /// before centering.
  double (*balance)(ColumnsView a, const double* row_logs, double* row_sums, double* scratch);
  /// The largest entry of each column of diag(row_factors) |a|.
  void (*column_maxima)(ColumnsView a, const double* row_factors, double* maxima);
  /// Writes diag(row_factors) a diag(column_factors) as a dense matrix, padded with zeros.
  void (*expand)(ColumnsView a, const double* row_factors, const double* column_factors,
                 double* entries, std::ptrdiff_t stride);
};

TALWEG_DISPATCH(SimplexRoutines, simplex_routines)

}  // namespace talweg::simplex
