// A likelihood whose variance collapses onto an observation has no minimum, but a well that gets
// narrower than any method can follow. Its walls pass for noise, a kink or a curvature.
#pragma once

#include <functional>
#include <optional>

#include "talweg/core/types.hpp"
#include "talweg/core/verdict.hpp"

namespace talweg {

/// Where a run has converged, and how it got there.
struct Landing {
  const Vector &x, &start, &sizes;
  double value;
  /// How much the function changed on the way.
  double fall;
  Index evaluations_left;
  /// Moves a point into the bounds, and gives the function there.
  std::function<double(Vector&)> value_at;
  /// Whether a point meets any further constraints.
  std::function<bool(const Vector&)> allows = [](const Vector&) { return true; };
};

/// `unbounded` if the point is in a well with no floor. Takes one evaluation unless the function is
/// extremely steep there.
std::optional<Verdict> needle_verdict(Landing landing);

}  // namespace talweg
