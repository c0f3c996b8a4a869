#include "talweg/dense/routines.hpp"

#include <cmath>

#include "packets.hpp"

namespace talweg::TALWEG_ISA {
namespace {

using Stored = Eigen::Map<const Eigen::MatrixXd, 0, Eigen::OuterStride<>>;
using Writable = Eigen::Map<Eigen::MatrixXd, 0, Eigen::OuterStride<>>;
using Column = Eigen::Map<Eigen::VectorXd>;
using StoredColumn = Eigen::Map<const Eigen::VectorXd>;

// Factorizations halve their matrix until it is this narrow, so most work is in matrix products.
constexpr Index panel_width = 16;

Stored view(DenseOperand a) { return {a.data, a.rows, a.columns, Eigen::OuterStride<>(a.stride)}; }
Writable view(DenseTarget a) { return {a.data, a.rows, a.columns, Eigen::OuterStride<>(a.stride)}; }

template <class Dense>
Dense part(Dense a, Index row, Index column, Index rows, Index columns) {
  a.data += row + column * a.stride;
  a.rows = rows;
  a.columns = columns;
  return a;
}

DenseOperand read(DenseTarget a, bool transposed = false) {
  return {a.data, a.rows, a.columns, a.stride, transposed};
}

// Adds the products of x with `lanes` short columns, which is `X @ w` on a table of a few features.
// Summing each register on its own, as Eigen does, would cost more than the products.
void add_short_products(double factor, const double* a, Index rows, Index stride, const double* x,
                        double* y) {
  // The last packet overlaps the one before it, so the entries that they share are masked.
  const Index last = rows - lanes, whole = (rows - 1) / lanes * lanes;
  const Packet mask = pcmp_le(filled(double(whole - last)), plset<Packet>(0));
  const Packet tail = pand(mask, load(x + last));
  PacketSquare sums;
  TALWEG_UNROLLED for (int j = 0; j < lanes; ++j) {
    sums.packet[j] = pmul(pand(mask, load(a + j * stride + last)), tail);
  }
  for (Index i = 0; i < whole; i += lanes) {
    const Packet entries = load(x + i);
    TALWEG_UNROLLED for (int j = 0; j < lanes; ++j) {
      sums.packet[j] = pmadd(load(a + j * stride + i), entries, sums.packet[j]);
    }
  }
  ptranspose(sums);
  Packet total = sums.packet[0];
  TALWEG_UNROLLED for (int j = 1; j < lanes; ++j) total = padd(total, sums.packet[j]);
  pstoreu(y, pmadd(filled(factor), total, load(y)));
}

void add_vector_product(double factor, DenseOperand a, const double* x, double* y) {
  if (a.transposed && a.rows >= lanes && a.rows <= 64) {
    for (; a.columns >= lanes; a = part(a, 0, lanes, a.rows, a.columns - lanes), y += lanes) {
      add_short_products(factor, a.data, a.rows, a.stride, x, y);
    }
  }
  if (a.rows == 0 || a.columns == 0) return;
  if (a.transposed) {
    Column(y, a.columns).noalias() += factor * view(a).transpose() * StoredColumn(x, a.rows);
  } else {
    Column(y, a.rows).noalias() += factor * view(a) * StoredColumn(x, a.columns);
  }
}

void add_product(double factor, DenseOperand a, DenseOperand b, DenseTarget c) {
  if (c.rows == 0 || c.columns == 0 || a.rows == 0 || a.columns == 0) return;
  if (c.columns == 1 && (!b.transposed || b.stride == 1)) {
    add_vector_product(factor, a, b.data, c.data);
  } else if (a.transposed && b.transposed) {
    view(c).noalias() += factor * view(a).transpose() * view(b).transpose();
  } else if (a.transposed) {
    view(c).noalias() += factor * view(a).transpose() * view(b);
  } else if (b.transposed) {
    view(c).noalias() += factor * view(a) * view(b).transpose();
  } else {
    view(c).noalias() += factor * view(a) * view(b);
  }
}

void substitute(DenseOperand t, bool lower, bool unit_diagonal, double* x) {
  const Index n = t.rows;
  for (Index step = 0; step < n; ++step) {
    const Index k = lower != t.transposed ? step : n - 1 - step;
    const double* column = t.data + k * t.stride;
    const Index first = lower ? k + 1 : 0, count = lower ? n - k - 1 : k;
    const StoredColumn off_diagonal(column + first, count);
    if (t.transposed) x[k] -= off_diagonal.dot(Column(x + first, count));
    if (!unit_diagonal) x[k] /= column[k];
    if (!t.transposed) Column(x + first, count) -= x[k] * off_diagonal;
  }
}

void solve_triangular(DenseOperand t, bool lower, bool unit_diagonal, DenseTarget b) {
  const Index n = t.rows, half = n / 2, rest = n - half;
  if (n <= panel_width || b.columns < 4) {
    for (Index j = 0; j < b.columns; ++j)
      substitute(t, lower, unit_diagonal, b.data + j * b.stride);
    return;
  }
  const DenseOperand diagonal[] = {part(t, 0, 0, half, half), part(t, half, half, rest, rest)};
  const DenseTarget rows[] = {part(b, 0, 0, half, b.columns), part(b, half, 0, rest, b.columns)};
  const DenseOperand corner = lower ? part(t, half, 0, rest, half) : part(t, 0, half, half, rest);
  const int first = lower != t.transposed ? 0 : 1, second = 1 - first;
  solve_triangular(diagonal[first], lower, unit_diagonal, rows[first]);
  add_product(-1, corner, read(rows[first]), rows[second]);
  solve_triangular(diagonal[second], lower, unit_diagonal, rows[second]);
}

// Factors the leading columns of a matrix that may have more rows than columns. Entries above the
// diagonal are left undefined.
bool cholesky(DenseTarget a) {
  const Index n = a.columns, half = n / 2, rest = n - half;
  if (n > panel_width) {
    if (!cholesky(part(a, 0, 0, a.rows, half))) return false;
    const DenseTarget trailing = part(a, half, half, a.rows - half, rest);
    add_product(-1, read(part(a, half, 0, a.rows - half, half)),
                read(part(a, half, 0, rest, half), true), trailing);
    return cholesky(trailing);
  }
  for (Index k = 0; k < n; ++k) {
    Column column(a.data + k + k * a.stride, a.rows - k);
    for (Index j = 0; j < k; ++j) {
      const double* earlier = a.data + k + j * a.stride;
      column -= earlier[0] * StoredColumn(earlier, a.rows - k);
    }
    if (!(column[0] > 0 && column[0] < HUGE_VAL)) return false;
    column /= std::sqrt(column[0]);
  }
  return true;
}

void exchange_rows(DenseTarget a, const int* exchanges, Index first, Index last) {
  for (Index j = 0; j < a.columns; ++j) {
    double* column = a.data + j * a.stride;
    for (Index k = first; k < last; ++k) {
      const double held = column[k];
      column[k] = column[exchanges[k]];
      column[exchanges[k]] = held;
    }
  }
}

// Toledo's recursive elimination (SIAM J. Matrix Anal. Appl. 18, 1997), for rows >= columns.
void lu(DenseTarget a, int* exchanges) {
  const Index n = a.columns, half = n / 2, rest = n - half;
  if (n > panel_width) {
    const DenseTarget left = part(a, 0, 0, a.rows, half), top = part(a, 0, half, half, rest);
    const DenseTarget trailing = part(a, half, half, a.rows - half, rest);
    lu(left, exchanges);
    exchange_rows(part(a, 0, half, a.rows, rest), exchanges, 0, half);
    solve_triangular(read(part(a, 0, 0, half, half)), true, true, top);
    add_product(-1, read(part(a, half, 0, a.rows - half, half)), read(top), trailing);
    lu(trailing, exchanges + half);
    for (Index k = half; k < n; ++k) exchanges[k] += static_cast<int>(half);
    exchange_rows(left, exchanges, half, n);
    return;
  }
  for (Index k = 0; k < n; ++k) {
    double* column = a.data + k * a.stride;
    Index pivot = k;
    for (Index i = k + 1; i < a.rows; ++i) {
      if (std::fabs(column[i]) > std::fabs(column[pivot])) pivot = i;
    }
    exchanges[k] = static_cast<int>(pivot);
    exchange_rows(a, exchanges, k, k + 1);
    if (column[k] == 0) continue;
    Column below(column + k + 1, a.rows - k - 1);
    below /= column[k];
    for (Index j = k + 1; j < n; ++j) {
      double* later = a.data + k + j * a.stride;
      Column(later + 1, below.size()) -= later[0] * below;
    }
  }
}

}  // namespace

const DenseRoutines dense_routines = {add_product, add_vector_product, solve_triangular, cholesky,
                                      lu};

}  // namespace talweg::TALWEG_ISA
