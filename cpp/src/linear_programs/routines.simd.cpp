#include "routines.hpp"

#include <Eigen/Core>
#include <cmath>
#include <cstdint>
#include <cstring>

namespace talweg::simplex::TALWEG_ISA {
namespace {

using Lanes = Eigen::Array<double, block_size, 1>;
using Block = Eigen::Map<Lanes>;
using StoredBlock = Eigen::Map<const Lanes>;
using Stored = Eigen::Map<const Eigen::ArrayXd>;

// Calls visit(row, before, after) on each block of the k-th column that changes.
template <class Visit>
EIGEN_ALWAYS_INLINE void eliminate_from(const Elimination& step, int k, Visit visit) {
  double* column = step.entries + step.columns[k] * step.stride;
  const double *pivot_column = step.pivot_column, factor = step.factors[k];
  for (const int *block = step.blocks, *end = block + step.block_count; block < end; ++block) {
    const int row = *block;
    const Lanes before = Block(column + row);
    const Lanes after = before - factor * StoredBlock(pivot_column + row);
    Block(column + row) = after;
    visit(row, before, after);
  }
}

void eliminate(const Elimination& step) {
  for (int k = 0; k < step.column_count; ++k) {
    eliminate_from(step, k, [](int, const Lanes&, const Lanes&) {});
  }
}

void eliminate_weighing_columns(const Elimination& step, double* changes) {
  for (int k = 0; k < step.column_count; ++k) {
    Lanes change = Lanes::Zero();
    eliminate_from(step, k, [&](int, const Lanes& before, const Lanes& after) {
      change += (after - before) * (after + before);
    });
    const Eigen::Array4d half = change.head<4>() + change.tail<4>();
    changes[k] = (half[0] + half[2]) + (half[1] + half[3]);
  }
}

void eliminate_weighing_rows(const Elimination& step, double* weights) {
  for (int k = 0; k < step.column_count; ++k) {
    eliminate_from(step, k, [weights](int row, const Lanes& before, const Lanes& after) {
      Block(weights + row) += (after - before) * (after + before);
    });
  }
}

double dot(const double* a, const double* b, int size) {
  return (Stored(a, size) * Stored(b, size)).sum();
}

void add_multiple(double factor, const double* a, double* sum, int size) {
  for (int i = 0; i < size; ++i) sum[i] += factor * a[i];
}

void add_squares(const double* a, double* sum, int size) {
  for (int i = 0; i < size; ++i) sum[i] += a[i] * a[i];
}

struct Column {
  const int* rows;
  const double* values;
  int size;
  bool full;

  Column(const ColumnsView& a, int j)
      : rows(a.rows + a.starts[j]),
        values(a.values + a.starts[j]),
        size(a.starts[j + 1] - a.starts[j]),
        full(size == a.row_count && size >= block_size) {}

  // Calls visit(row, position in the column).
  template <class Visit>
  EIGEN_ALWAYS_INLINE void for_each(Visit visit) const {
    if (full) {
      for (int k = 0; k < size; ++k) visit(k, k);
    } else {
      for (int k = 0; k < size; ++k) visit(rows[k], k);
    }
  }
};

void multiply(ColumnsView a, const double* x, double* product, double* magnitudes) {
  for (int i = 0; i < a.row_count; ++i) product[i] = magnitudes[i] = 0;
  for (int j = 0; j < a.column_count; ++j) {
    if (x[j] == 0) continue;
    const Column column(a, j);
    column.for_each([&, factor = x[j]](int i, int k) {
      const double term = factor * column.values[k];
      product[i] += term;
      magnitudes[i] += std::fabs(term);
    });
  }
}

void multiply_transposed(ColumnsView a, const double* y, double* product, double* magnitudes) {
  for (int j = 0; j < a.column_count; ++j) {
    const Column column(a, j);
    double sum = 0, magnitude = 0;
    if (column.full) {
      const auto terms = Stored(column.values, column.size) * Stored(y, column.size);
      sum = terms.sum();
      if (magnitudes) magnitude = terms.abs().sum();
    } else {
      for (int k = 0; k < column.size; ++k) {
        const double term = column.values[k] * y[column.rows[k]];
        sum += term;
        magnitude += std::fabs(term);
      }
    }
    product[j] = sum;
    if (magnitudes) magnitudes[j] = magnitude;
  }
}

// The leading bits of a double, read as a number, are within 0.09 of its binary logarithm.
double rough_log2(double value) {
  std::uint64_t bits;
  std::memcpy(&bits, &value, sizeof bits);
  return static_cast<std::int32_t>(bits << 1 >> 33) * 0x1p-20 - 1023;
}

double balance(ColumnsView a, const double* row_logs, double* row_sums, double* scratch) {
  double total = 0;
  for (int i = 0; i < a.row_count; ++i) row_sums[i] = 0;
  for (int j = 0; j < a.column_count; ++j) {
    const Column column(a, j);
    if (column.size == 0) continue;
    column.for_each([&](int i, int k) { scratch[k] = rough_log2(column.values[k]) - row_logs[i]; });
    const double mean = Stored(scratch, column.size).sum() / column.size;
    column.for_each([&](int i, int k) { row_sums[i] += scratch[k] - mean; });
    total += mean * column.size;
  }
  return total;
}

void column_maxima(ColumnsView a, const double* row_factors, double* maxima) {
  for (int j = 0; j < a.column_count; ++j) {
    const Column column(a, j);
    double largest = 0;
    if (column.full) {
      const Stored values(column.values, column.size), factors(row_factors, column.size);
      largest = (values.abs() * factors).maxCoeff();
    } else {
      for (int k = 0; k < column.size; ++k) {
        const double size = std::fabs(column.values[k]) * row_factors[column.rows[k]];
        largest = size > largest ? size : largest;
      }
    }
    maxima[j] = largest;
  }
}

void expand(ColumnsView a, const double* row_factors, const double* column_factors, double* entries,
            std::ptrdiff_t stride) {
  for (int j = 0; j < a.column_count; ++j) {
    const Column column(a, j);
    double* dense = entries + j * stride;
    for (std::ptrdiff_t i = column.full ? column.size : 0; i < stride; ++i) dense[i] = 0;
    column.for_each([&, factor = column_factors[j]](int i, int k) {
      dense[i] = column.values[k] * row_factors[i] * factor;
    });
  }
}

}  // namespace

const SimplexRoutines simplex_routines = {eliminate,
                                          eliminate_weighing_columns,
                                          eliminate_weighing_rows,
                                          dot,
                                          add_multiple,
                                          add_squares,
                                          multiply,
                                          multiply_transposed,
                                          balance,
                                          column_maxima,
                                          expand};

}  // namespace talweg::simplex::TALWEG_ISA
