#include "talweg/linear_programs/program.hpp"

#include <algorithm>
#include <stdexcept>

#include "talweg/core/interrupt.hpp"

namespace talweg {

SparseColumns SparseColumns::transposed(int row_count) const {
  SparseColumns result;
  result.starts.assign(row_count + 1, 0);
  result.rows.resize(rows.size());
  result.values.resize(rows.size());
  for (const int row : rows) ++result.starts[row + 1];
  for (int i = 0; i < row_count; ++i) result.starts[i + 1] += result.starts[i];
  std::vector<int> next(result.starts);
  for (int j = 0; j < columns(); ++j) {
    for (int k = starts[j]; k < starts[j + 1]; ++k) {
      const int place = next[rows[k]]++;
      result.rows[place] = j;
      result.values[place] = values[k];
    }
  }
  return result;
}

SparseColumns from_dense(std::span<const DenseRows> blocks, int columns) {
  std::size_t height = 0;
  for (const DenseRows& block : blocks) height += block.count;
  SparseColumns matrix;
  const std::size_t likely = std::min<std::size_t>(height * columns, 1 << 17);
  matrix.starts.reserve(columns + 1);
  matrix.rows.reserve(likely);
  matrix.values.reserve(likely);
  for (int j = 0; j < columns; ++j) {
    if (j % 256 == 255) poll_interrupt();
    std::size_t size = matrix.rows.size();
    matrix.rows.resize(size + height);
    matrix.values.resize(size + height);
    int* rows = matrix.rows.data();
    double* values = matrix.values.data();
    int row = 0;
    for (const DenseRows block : blocks) {
      for (std::ptrdiff_t i = 0; i < block.count; ++i) {
        // A zero is written too, and then overwritten, which spares a branch.
        const double value = block.entries[i * columns + j];
        rows[size] = row++;
        values[size] = value;
        size += value != 0;
      }
    }
    matrix.rows.resize(size);
    matrix.values.resize(size);
    matrix.end_column();
  }
  return matrix;
}

SparseColumns from_triplets(int row_count, int column_count, std::span<const std::int64_t> rows,
                            const std::int64_t* columns, const double* values) {
  // Two transpositions of a matrix with one entry per column sort by row and then by column.
  SparseColumns entries;
  for (std::size_t k = 0; k < rows.size(); ++k) {
    if (rows[k] < 0 || rows[k] >= row_count || columns[k] < 0 || columns[k] >= column_count) {
      throw std::invalid_argument("an entry of the sparse matrix lies outside its shape");
    }
    entries.add(static_cast<int>(rows[k]), values[k]);
    entries.end_column();
  }
  SparseColumns by_rows = entries.transposed(row_count);
  for (int& entry : by_rows.rows) entry = static_cast<int>(columns[entry]);
  const SparseColumns sorted = by_rows.transposed(column_count);

  SparseColumns matrix;
  for (int j = 0; j < column_count; ++j) {
    for (int k = sorted.starts[j]; k < sorted.starts[j + 1];) {
      const int row = sorted.rows[k];
      double sum = 0;
      while (k < sorted.starts[j + 1] && sorted.rows[k] == row) sum += sorted.values[k++];
      if (sum != 0) matrix.add(row, sum);
    }
    matrix.end_column();
  }
  return matrix;
}

double LinearProgram::objective(const std::vector<double>& x) const {
  double sum = 0;
  for (int j = 0; j < columns(); ++j) sum += cost[j] * x[j];
  return sum + constant;
}

}  // namespace talweg
