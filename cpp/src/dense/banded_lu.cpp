#include "talweg/dense/banded_lu.hpp"

#include <algorithm>
#include <cmath>

#include "talweg/core/interrupt.hpp"

namespace talweg {

void BandedLu::reset(Index size, Index below, Index above) {
  below_ = below;
  reach_ = below + above;
  band_.setZero(reach_ + below + 1, size);
  exchanges_.resize(size);
}

bool BandedLu::factor(double least_pivot) {
  const Index n = band_.cols();
  for (Index k = 0; k < n; ++k) {
    if (k % 256 == 255) poll_interrupt();
    double* column = &at(k, k);
    const Index count = std::min(below_, n - 1 - k);
    Index pivot = 0;
    for (Index i = 1; i <= count; ++i) {
      if (std::abs(column[i]) > std::abs(column[pivot])) pivot = i;
    }
    if (!(std::abs(column[pivot]) > least_pivot)) return false;
    exchanges_[k] = pivot;
    std::swap(column[0], column[pivot]);
    // The diagonal keeps the pivot's inverse, which spares each solve its divisions.
    column[0] = 1 / column[0];
    for (Index i = 1; i <= count; ++i) column[i] *= column[0];
    for (Index j = k + 1; j <= std::min(k + reach_, n - 1); ++j) {
      double* later = &at(k, j);
      std::swap(later[0], later[pivot]);
      const double multiple = later[0];
      if (multiple == 0) continue;
      for (Index i = 1; i <= count; ++i) later[i] -= multiple * column[i];
    }
  }
  return true;
}

void BandedLu::solve_in_place(Vector& b) const {
  const Index n = band_.cols();
  for (Index k = 0; k < n; ++k) {
    const double* column = band_.col(k).data() + reach_;
    if (exchanges_[k] != 0) std::swap(b[k], b[k + exchanges_[k]]);
    const double entry = b[k];
    for (Index i = std::min(below_, n - 1 - k); i > 0; --i) b[k + i] -= entry * column[i];
  }
  for (Index k = n - 1; k >= 0; --k) {
    const double* column = band_.col(k).data() + reach_;
    const double entry = b[k] *= column[0];
    for (Index i = std::min(reach_, k); i > 0; --i) b[k - i] -= entry * column[-i];
  }
}

}  // namespace talweg
