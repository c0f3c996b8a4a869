// Checks of an answer against the program's own numbers. None of them looks at the tableau.
#pragma once

#include "scaling.hpp"

namespace talweg::simplex {

/// A sum, and the sum of the magnitudes of its terms, which bounds its rounding error.
struct Sum {
  double value = 0, magnitude = 0;

  void add(double term) {
    value += term;
    magnitude += std::fabs(term);
  }
};

/// How far a point is from meeting one half of the optimality conditions.
struct Violation {
  double largest = 0;
  /// Each condition holds so well, relative to its own terms, that more work would gain nothing.
  bool tight = true;
  /// Each holds to the tolerance, relative to its own terms or to the unit of its variable.
  bool acceptable = true;
};

struct Checker {
  const LinearProgram& program;
  const Limits& limits;
  const Units& units;

  /// Clamps x to its bounds, and then measures the rows. A row whose multiplier in y is not zero
  /// must lie on its bound; y may be empty.
  Violation feasibility(Values& x, const Values& y, double tolerance, Values& activities) const;

  /// Measures the signs of the reduced costs, and sets to zero those that must be.
  Violation optimality(const Values& x, const Values& y, double tolerance,
                       Values& reduced_costs) const;

  /// The least value of weight c'x + y'(r - Ax) within the limits: with weight 1 a bound on the
  /// objective, and with weight 0 a proof of infeasibility if it is positive (Farkas). Multipliers
  /// of the wrong sign become zero. Scaled coefficients below `floor`, relative to the
  /// cost or else to y, are ignored.
  Sum lagrangian_bound(double weight, Values& y, double floor) const;

  /// Whether the objective falls without end along the ray, once the entries that would leave the
  /// bounds are zero. Scaled activities below `floor`, relative to the ray, are ignored.
  bool is_descent_ray(Values& ray, double floor) const;
};

}  // namespace talweg::simplex
