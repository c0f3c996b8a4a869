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

const UpdateRoutines update_routines = {update, multiply, add_then_dot};

}  // namespace talweg::TALWEG_ISA
