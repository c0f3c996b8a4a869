// Roots of systems of equations.
#pragma once

#include <optional>

#include "talweg/core/function.hpp"
#include "talweg/core/monitor.hpp"

namespace talweg {

enum class SystemMethod { dogleg, newton, broyden, levenberg_marquardt };

struct SystemSettings {
  SystemMethod method = SystemMethod::dogleg;
  /// On the step, relative to x.
  double step_tolerance = 1.49012e-8;
  /// If set, the run also succeeds once no residual is above this.
  std::optional<double> residual_tolerance;
  /// The first trust region, as a multiple of the size of the start.
  double radius_factor = 100;
  /// Positive weights of the variables in the trust region. If empty, they follow the Jacobian.
  Vector variable_weights;
  /// Lets difference quotients move several variables at once.
  std::optional<Bandwidth> band;
  /// No scaling and no restarts; Newton's and Broyden's methods take every full step.
  bool textbook = false;
};

struct SystemResult {
  Vector x, values;
  /// The last one evaluated, which may belong to an iterate before x.
  Matrix jacobian;
  Verdict verdict;
  /// The user's Jacobian disagreed with the function, and difference quotients took its place.
  bool jacobian_was_wrong = false;
};

/// Needs as many equations as variables; Levenberg-Marquardt also takes more. The monitor sees the
/// norm of the residual as the value.
SystemResult find_root(VectorFunction& function, const Vector& x0, const SystemSettings& settings,
                       Monitor& monitor);

}  // namespace talweg
