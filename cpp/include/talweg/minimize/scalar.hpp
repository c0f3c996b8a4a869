// Local minima of a function of one variable.
#pragma once

#include <optional>
#include <vector>

#include "talweg/core/function.hpp"
#include "talweg/core/monitor.hpp"
#include "talweg/core/scalar_result.hpp"

namespace talweg {

enum class ScalarMethod { brent, golden, newton };

struct ScalarSettings {
  ScalarMethod method = ScalarMethod::brent;
  /// On x. The defaults follow the size of x and the width of the first interval.
  std::optional<double> relative_tolerance, absolute_tolerance;
  /// Only Newton's method evaluates the function on a bound.
  double lower = -infinity, upper = infinity;
  /// Newton's method takes every full step, in place of handing over to Brent's when one fails.
  bool textbook = false;
};

/// `start` holds one point for Newton's method. For the others it is empty if both bounds are
/// finite, and else holds two points to search downhill from, or three that enclose a minimum.
/// Throws std::invalid_argument if three do not.
ScalarResult minimize_scalar(Objective& function, const std::vector<double>& start,
                             const ScalarSettings& settings, Monitor& monitor);

}  // namespace talweg
