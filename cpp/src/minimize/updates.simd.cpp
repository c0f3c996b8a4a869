#include "updates.hpp"

#include "../dense/packets.hpp"

namespace talweg::TALWEG_ISA {
namespace {

void update(double* __restrict h, std::ptrdiff_t n, double factor, const double* __restrict a,
            const double* __restrict b) {
  for (std::ptrdiff_t j = 0; j < n; ++j, h += n) {
    const double a_j = a[j], b_j = b[j];
    for (std::ptrdiff_t i = 0; i < n; ++i) h[i] = factor * h[i] + (a[i] * b_j + b[i] * a_j);
  }
}

void multiply(const double* __restrict h, std::ptrdiff_t n, const double* __restrict x,
              double* __restrict y) {
  for (std::ptrdiff_t i = 0; i < n; ++i) y[i] = 0;
  std::ptrdiff_t j = 0;
  for (; j + 4 <= n; j += 4, h += 4 * n) {
    const double x0 = x[j], x1 = x[j + 1], x2 = x[j + 2], x3 = x[j + 3];
    for (std::ptrdiff_t i = 0; i < n; ++i) {
      y[i] += (h[i] * x0 + h[i + n] * x1) + (h[i + 2 * n] * x2 + h[i + 3 * n] * x3);
    }
  }
  for (; j < n; ++j, h += n) {
    for (std::ptrdiff_t i = 0; i < n; ++i) y[i] += h[i] * x[j];
  }
}

template <int width>
void update_and_multiply_columns(double* __restrict h, Index n, Index first, double factor,
                                 const double* __restrict a, const double* __restrict b,
                                 const double* __restrict x, double* __restrict hx,
                                 const double* __restrict y, double* __restrict hy) {
  double* columns[width];
  TALWEG_UNROLLED for (int k = 0; k < width; ++k) columns[k] = h + (first + k) * n;
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC ivdep
#endif
  for (Index i = 0; i < n; ++i) {
    double by_x = hx[i], by_y = hy[i];
    TALWEG_UNROLLED for (int k = 0; k < width; ++k) {
      const Index j = first + k;
      const double entry = columns[k][i] = factor * columns[k][i] + (a[i] * b[j] + b[i] * a[j]);
      by_x += entry * x[j];
      by_y += entry * y[j];
    }
    hx[i] = by_x;
    hy[i] = by_y;
  }
}

void update_and_multiply(double* h, Index n, double factor, const double* a, const double* b,
                         const double* x, double* hx, const double* y, double* hy) {
  for (Index i = 0; i < n; ++i) hx[i] = hy[i] = 0;
  Index j = 0;
  for (; j + 4 <= n; j += 4) update_and_multiply_columns<4>(h, n, j, factor, a, b, x, hx, y, hy);
  for (; j < n; ++j) update_and_multiply_columns<1>(h, n, j, factor, a, b, x, hx, y, hy);
}

double add_then_dot(double* v, std::ptrdiff_t n, double factor, const double* a, const double* b) {
  Packet sums[2] = {filled(0), filled(0)};
  std::ptrdiff_t i = 0;
  while (i + 2 * lanes <= n) {
    TALWEG_UNROLLED for (Packet& sum : sums) {
      const Packet entries = pmadd(filled(factor), load(a + i), load(v + i));
      pstoreu(v + i, entries);
      sum = pmadd(load(b + i), entries, sum);
      i += lanes;
    }
  }
  double sum = predux(padd(sums[0], sums[1]));
  for (; i < n; ++i) sum += b[i] * (v[i] += factor * a[i]);
  return sum;
}

}  // namespace

const UpdateRoutines update_routines = {update, multiply, update_and_multiply, add_then_dot};

}  // namespace talweg::TALWEG_ISA
