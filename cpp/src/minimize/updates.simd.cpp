#include "updates.hpp"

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

}  // namespace

const SymmetricRoutines symmetric_routines = {update, multiply};

}  // namespace talweg::TALWEG_ISA
