#pragma once

#include <Eigen/Core>
#include <limits>

namespace talweg {

using Index = Eigen::Index;
using Vector = Eigen::VectorXd;
using Matrix = Eigen::MatrixXd;

inline constexpr double epsilon = std::numeric_limits<double>::epsilon();
inline constexpr double infinity = std::numeric_limits<double>::infinity();
inline constexpr double not_a_number = std::numeric_limits<double>::quiet_NaN();
inline constexpr Index unlimited = std::numeric_limits<Index>::max();

/// Bounds on the variables. Both vectors are empty when there are none; equal bounds fix a
/// variable.
struct Box {
  Vector lower, upper;

  bool empty() const { return lower.size() == 0; }
  double lower_at(Index i) const { return empty() ? -infinity : lower[i]; }
  double upper_at(Index i) const { return empty() ? infinity : upper[i]; }
  void clamp(Vector& x) const {
    if (!empty()) x = x.cwiseMax(lower).cwiseMin(upper);
  }
};

}  // namespace talweg
