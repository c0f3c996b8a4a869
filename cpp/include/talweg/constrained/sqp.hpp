// Minimization under nonlinear constraints, by sequential quadratic programming.
#pragma once

#include <vector>

#include "talweg/core/function.hpp"
#include "talweg/core/monitor.hpp"

namespace talweg {

/// Limits on the outputs of `function`, or on `matrix` x if that is null.
struct Constraint {
  VectorFunction* function = nullptr;
  Matrix matrix;
  Vector lower, upper;
};

/// Rows are the outputs of all constraints, in order.
struct ConstrainedSolution {
  Verdict verdict;
  Vector x, gradient, rows;
  double value = not_a_number;
  /// The gradient is the sum of multiplier times normal, so a lower limit has a positive one. If
  /// the constraints are infeasible, that sum is zero, and shows which of them conflict.
  Vector multipliers, bound_multipliers;
  /// How near its limit each row must be to count as on it.
  Vector row_tolerances;
  /// The largest residuals of the optimality conditions, in the problem's own units.
  double stationarity = not_a_number, violation = not_a_number, complementarity = not_a_number;
};

/// `tolerance` is a decrease that is not worth having, relative to the objective where that is
/// below 1; zero asks for full precision. `start` is moved into the bounds.
ConstrainedSolution minimize_sqp(Objective& objective, const std::vector<Constraint>& constraints,
                                 const Box& bounds, Vector start, Monitor& monitor,
                                 double tolerance = 0);

}  // namespace talweg
