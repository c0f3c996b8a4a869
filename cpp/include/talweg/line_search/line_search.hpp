// Step lengths along a line. A search sees only a function of one variable, so any solver that has
// a descent direction and a merit function can use it.
#pragma once

#include <limits>

namespace talweg {

/// A function of the step length. A value or slope that is not finite means "step back".
class Line {
 public:
  virtual ~Line() = default;

  virtual double value(double step) = 0;

  /// The slope at the step last given to value().
  virtual double slope() = 0;

  /// Whether slope() costs so little that it is worth having at rejected steps too.
  virtual bool slope_is_free() const { return false; }

  /// A further condition that the Wolfe searches put on the step last given to value().
  virtual bool acceptable() { return true; }

  /// An upper bound on the second derivative at the origin, for the curvature search.
  virtual double curvature_bound() { return 0; }
};

struct LinePoint {
  double step, value, slope;
};

/// A step of zero means that none was found. Any other is the one last given to Line::value().
struct LineStep {
  double step = 0;
  /// False if the step lowers the value but misses the search's other conditions.
  bool satisfied = false;
};

struct LineSearch {
  enum class Kind {
    strong_wolfe,
    wolfe,
    armijo,     ///< Backtracks until the decrease is sufficient.
    exact,      ///< The first minimum along the line.
    fixed,      ///< The first trial, whether or not it helps.
    adaptive,   ///< Doubles the last step after a success, and halves it after a failure.
    curvature,  ///< The minimum of the parabola with the line's curvature bound.
    bisection,  ///< The weak Wolfe conditions by doubling and halving, for functions with kinks.
  };

  Kind kind = Kind::strong_wolfe;
  /// The constants of sufficient decrease and of the curvature condition.
  double c1 = 1e-4, c2 = 0.9;
  int trials = 60;
  /// Steps that differ by less than `shortest` are alike.
  double shortest = 0, longest = std::numeric_limits<double>::infinity();
  /// Values that differ by less than this are alike.
  double resolution = 0;
  /// Whether slopes remain accurate where values are alike, and may then decide alone.
  bool trusts_slopes = false;
  /// The adaptive search's next trial; zero before its first use.
  double remembered = 0;

  /// Searches from `origin`, whose step is zero and whose slope is negative.
  LineStep operator()(Line& line, const LinePoint& origin, double first_trial);
};

}  // namespace talweg
