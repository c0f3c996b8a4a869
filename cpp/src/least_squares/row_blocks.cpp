#include "row_blocks.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstdint>
#include <stdexcept>

#include "talweg/core/interrupt.hpp"
#include "talweg/core/thread_pool.hpp"
#include "talweg/dense/algebra.hpp"
#include "talweg/dense/triangular.hpp"

namespace talweg {
namespace {

void copy_rows(const StridedMatrix& from, Index first, Index rows, double* to, Index stride) {
  const double* corner = from.data + first * from.row_stride;
  if (from.row_stride == 1) {
    for (Index j = 0; j < from.columns; ++j) {
      std::copy_n(corner + j * from.column_stride, rows, to + j * stride);
    }
    return;
  }
  // Four rows at a time, so that the writes of a transposition share cache lines.
  const Index down = from.row_stride;
  Index i = 0;
  for (; i + 4 <= rows; i += 4) {
    const double* source = corner + i * down;
    double* sink = to + i;
    for (Index j = 0; j < from.columns; ++j, source += from.column_stride, sink += stride) {
      const double a = source[0], b = source[down], c = source[2 * down], d = source[3 * down];
      sink[0] = a, sink[1] = b, sink[2] = c, sink[3] = d;
    }
  }
  for (; i < rows; ++i) {
    for (Index j = 0; j < from.columns; ++j) {
      to[i + j * stride] = corner[i * down + j * from.column_stride];
    }
  }
}

Matrix sum_of(std::vector<Matrix> parts) {
  for (std::size_t k = 1; k < parts.size(); ++k) parts[0] += parts[k];
  return std::move(parts[0]);
}

double squared_column(DenseTarget block, Index j) {
  return inner_product(block.data + j * block.stride, block.data + j * block.stride, block.rows);
}

}  // namespace

RowBlocks::RowBlocks(const LinearProblem& problem)
    : problem_(problem),
      rows_(problem.a.rows),
      unknowns_(problem.a.columns),
      width_(unknowns_ + problem.b.columns),
      gains_(Vector::Ones(width_)) {
  if (problem.b.rows != rows_ || rows_ == 0 || unknowns_ == 0 || problem.b.columns == 0) {
    throw std::invalid_argument("a and b must not be empty, and must have equally many rows");
  }
}

void RowBlocks::gather(Index first, DenseTarget block) const {
  copy_rows(problem_.a, first, block.rows, block.data, block.stride);
  copy_rows(problem_.b, first, block.rows, block.data + unknowns_ * block.stride, block.stride);
  for (Index j = 0; gauged_ && j < width_; ++j) {
    for (Index i = 0; i < block.rows; ++i) block.data[i + j * block.stride] *= gains_[j];
  }
  for (Index i = 0; problem_.weights && i < block.rows; ++i) {
    const double root = std::sqrt(problem_.weights[first + i]);
    for (Index j = 0; j < width_; ++j) block.data[i + j * block.stride] *= root;
  }
}

std::vector<Matrix> RowBlocks::accumulate(
    const Matrix& zero, const std::function<void(DenseTarget, Matrix&)>& visit) const {
  // An odd number of cache lines per column keeps the columns out of each other's cache sets.
  const Index height = width_ <= 16 ? 264 : 136, blocks = (rows_ + height - 1) / height;
  const Index chunks = std::clamp<Index>(rows_ / std::max<Index>(4096, 16 * unknowns_), 1, 64);
  std::vector<Matrix> parts(chunks, zero);
  // Only the calling thread can see an interrupt; its exception stops the others here.
  std::atomic<bool> abandoned = false;
  parallel_for(chunks, thread_count(), [&](Index chunk, int) {
    const Index stride = std::min(height, (rows_ + 7) / 8 * 8);
    Vector storage(stride * width_ + 8);
    const auto misalignment = reinterpret_cast<std::uintptr_t>(storage.data()) / 8 % 8;
    double* aligned = storage.data() + (8 - misalignment);
    try {
      for (Index k = blocks * chunk / chunks; k < blocks * (chunk + 1) / chunks && !abandoned;
           ++k) {
        poll_interrupt();
        const DenseTarget block{aligned, std::min(height, rows_ - k * height), width_, stride};
        gather(k * height, block);
        visit(block, parts[chunk]);
      }
    } catch (...) {
      abandoned = true;
      throw;
    }
  });
  return parts;
}

// Looks at the entries only if the sums of their squares are odd. True if the pass must be redone.
bool RowBlocks::regauge(const Vector& squares) {
  if (gauged_ || ((squares.array() > 1e-200) && (squares.array() < 1e200)).all()) return false;
  const std::vector<Matrix> parts =
      accumulate(Matrix::Zero(width_, 1), [&](DenseTarget block, Matrix& largest) {
        for (Index j = 0; j < width_; ++j) {
          for (Index i = 0; i < block.rows; ++i) {
            const double size = std::abs(block.data[i + j * block.stride]);
            if (!(size < infinity)) throw std::domain_error("a and b must be finite");
            largest(j, 0) = std::max(largest(j, 0), size);
          }
        }
      });
  for (Index j = 0; j < width_; ++j) {
    double largest = 0;
    for (const Matrix& part : parts) largest = std::max(largest, part(j, 0));
    if (largest == 0 || (largest > 1e-80 && largest < 1e80)) continue;
    gains_[j] = std::ldexp(1.0, std::min(1000, -std::ilogb(largest)));
    gauged_ = true;
  }
  return gauged_;
}

// The sums have one more row than the result, for the squares of b's columns.
Matrix RowBlocks::gram() {
  const Index n = unknowns_, sides = width_ - n;
  const Matrix sums = sum_of(accumulate(Matrix::Zero(n + 1, width_), [&](DenseTarget block,
                                                                         Matrix& part) {
    std::vector<const double*> columns(n + 1);
    for (Index j = 0; j <= n; ++j) columns[j] = block.data + j * block.stride;
    orthogonal_routines().add_gram(columns.data(), block.rows, {part.data(), n + 1, n + 1, n + 1});
    if (sides == 1) return;
    dense_routines().add_product(1, {block.data, block.rows, n, block.stride, true},
                                 {columns[n] + block.stride, block.rows, sides - 1, block.stride},
                                 {&part(0, n + 1), n, sides - 1, n + 1});
    for (Index j = n + 1; j < width_; ++j) part(n, j) += squared_column(block, j);
  }));
  Vector squares(width_);
  for (Index j = 0; j < width_; ++j) squares[j] = sums(std::min(j, n), j);
  return regauge(squares) ? gram() : Matrix(sums.topRows(n));
}

Matrix RowBlocks::trapezoid() {
  const Index n = unknowns_;
  Vector squares = Vector::Zero(width_);
  Matrix result;
  if (rows_ < n) {
    result.resize(rows_, width_);
    gather(0, target(result));
    for (Index j = 0; j < width_; ++j) squares[j] = squared_column(target(result), j);
  } else {
    const auto fold = [&](DenseTarget block, Matrix& part) {
      orthogonal_routines().fold_rows({part.data(), n, width_, n + 1}, block);
    };
    std::vector<Matrix> parts =
        accumulate(Matrix::Zero(n + 1, width_), [&](DenseTarget block, Matrix& part) {
          for (Index j = 0; j < width_; ++j) part(n, j) += squared_column(block, j);
          fold(block, part);
        });
    for (Matrix& part : parts) {
      for (Index j = 0; j < width_; ++j) squares[j] += part(n, j);
      for (Index first = 0; &part != &parts[0] && first < n; first += 128) {
        poll_interrupt();
        fold({&part(first, 0), std::min<Index>(128, n - first), width_, n + 1}, parts[0]);
      }
    }
    result = parts[0].topRows(n);
  }
  return regauge(squares) ? trapezoid() : result;
}

// Each part holds the gradients, then their low-order words, and in a last row the squares.
Matrix RowBlocks::gradient(const Matrix& x, bool precise, Vector& squares) const {
  const Index n = unknowns_, sides = width_ - n;
  const std::vector<Matrix> parts =
      accumulate(Matrix::Zero(2 * n + 1, sides), [&](DenseTarget block, Matrix& part) {
        const DenseOperand a{block.data, block.rows, n, block.stride};
        const DenseTarget b{block.data + n * block.stride, block.rows, sides, block.stride};
        if (precise) {
          Vector spare(block.rows);
          for (Index k = 0; k < sides; ++k) {
            orthogonal_routines().add_precise_gradient(a, &x(0, k), b.data + k * b.stride,
                                                       spare.data(), &part(0, k), &part(n, k));
          }
        } else {
          dense_routines().add_product(-1, a, operand(x), b);
          dense_routines().add_product(1, {a.data, a.rows, n, a.stride, true},
                                       {b.data, b.rows, sides, b.stride},
                                       {part.data(), n, sides, part.rows()});
        }
        for (Index k = 0; k < sides; ++k) part(2 * n, k) += squared_column(b, k);
      });
  Matrix gradient(n, sides);
  squares.setZero(sides);
  for (Index k = 0; k < sides; ++k) {
    for (const Matrix& part : parts) squares[k] += part(2 * n, k);
    for (Index j = 0; j < n; ++j) {
      double high = 0, low = 0;
      for (const Matrix& part : parts) {
        const double sum = high + part(j, k), taken = sum - high;
        low += (high - (sum - taken)) + (part(j, k) - taken) + part(n + j, k);
        high = sum;
      }
      gradient(j, k) = high + low;
    }
  }
  return gradient;
}

}  // namespace talweg
