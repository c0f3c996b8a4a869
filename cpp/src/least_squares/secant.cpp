#include "secant.hpp"

#include <algorithm>
#include <cmath>

#include "talweg/dense/triangular.hpp"

namespace talweg {

void SecantCorrection::learn(const LinearModel& from, const LinearModel& to) {
  // While the cost falls quickly, Gauss-Newton is the better model (Fletcher and Xu, 1987).
  if (to.cost < 0.8 * from.cost) return forget();
  const Index n = from.x.size();
  s_ = to.x - from.x;
  unexplained_ = y_ = to.gradient - from.gradient;
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i <= j; ++i) {
      const double mean = 0.5 * (from.gram(i, j) + to.gram(i, j));
      unexplained_[i] -= mean * s_[j];
      if (i < j) unexplained_[j] -= mean * s_[i];
    }
  }
  const double sy = s_.dot(y_), missing = s_.dot(unexplained_);
  if (!(sy > 0) || (!trusted_ && std::abs(missing) < 0.05 * sy)) return distrust();
  if (!known_) matrix_.setZero(n, n);
  known_ = true;
  explained_.resize(n);
  for (Index j = 0; j < n; ++j) explained_[j] = inner_product(&matrix_(0, j), s_.data(), n);
  const double foreseen = s_.dot(explained_);
  trusted_ = std::abs(missing - foreseen) < 0.7 * std::abs(missing);

  const double sizing = std::abs(foreseen) > std::abs(missing) ? std::abs(missing / foreseen) : 1;
  unexplained_ -= sizing * explained_;
  y_ /= sy;
  const double along = s_.dot(unexplained_);
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i < n; ++i) {
      matrix_(i, j) = sizing * matrix_(i, j) + unexplained_[i] * y_[j] + y_[i] * unexplained_[j] -
                      along * y_[i] * y_[j];
    }
  }
}

}  // namespace talweg
