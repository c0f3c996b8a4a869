// What the Hessian at the current point says, in terms that do not depend on units.
#pragma once

#include <vector>

#include "run.hpp"

namespace talweg::minimization {

/// The most directions of a Hessian that are checked against values of the function.
inline constexpr std::size_t most_walks = 24;

/// What a model expects of the step to its minimum.
struct Forecast {
  double decrease = infinity;
  /// As Run::distance() measures it.
  double distance = infinity;
};

struct Curvature {
  /// The Newton step for the Hessian made positive definite.
  Vector step;
  /// The forecast for those directions alone in which the curvature or the slope is certainly not
  /// zero.
  Forecast firm;
  /// The change of f that rounding x can cause.
  double rounding = 0;
  /// Whether it promises a clear decrease along a direction of negative curvature.
  bool concave = false;
  /// By ascending curvature. In the first `doubtful`, it is too weak to show a minimum; the others
  /// are scaled to a curvature of 1.
  std::vector<Vector> directions;
  std::size_t doubtful = 0;

  /// Made positive definite; empty if the Hessian is too large to hold.
  Matrix inverse;
  /// The metric that the Hessian's diagonal suggests.
  Vector scale;
};

/// `mask` is 1 for a variable that may move, and 0 for any other.
Curvature measure_curvature(Run& run, const Vector& mask);

/// Differences across a kink give a curvature that depends on their step, and is far too large.
/// Values of f at two distances show that up.
bool values_agree(Run& run, const Curvature& curvature);

}  // namespace talweg::minimization
