// A constrained problem as SQP sees it: one objective, one stack of rows, and their scales.
#pragma once

#include <optional>
#include <random>
#include <vector>

#include "norms.hpp"
#include "talweg/constrained/dual_active_set.hpp"
#include "talweg/constrained/sqp.hpp"

namespace talweg::constrained {

/// Stands in for the value of an inequality that is met by an infinite margin.
inline constexpr double vast = 1e100;

struct Point {
  Vector x;
  double value = not_a_number;
  Vector rows{}, gradient{};
  Matrix jacobian{};
  /// Empty, or the nearby point where the derivatives were taken, since they are not finite at x.
  Vector stand_in{};
};

class Problem {
 public:
  Problem(Objective& objective, const std::vector<Constraint>& constraints, const Box& bounds);

  /// The numbers of variables and of rows.
  const Index n, m;
  /// The limits on the variables, and then on the rows.
  Vector lower, upper;
  /// The largest of each row's magnitudes() so far.
  Vector peak_magnitudes;

  // These two are false if a result is not finite. The first moves x into the bounds.
  bool evaluate(Point& point);
  bool differentiate(Point& point);

  /// Takes better difference quotients at the point, if there are any to be had.
  bool refine(Point& point);

  /// The Hessian of weight * f - multipliers' rows. Entries for variables that `sides` holds on a
  /// bound may be left zero.
  Matrix hessian(const Point& point, double weight, const Vector& multipliers,
                 const std::vector<Side>& sides);

  /// The measured noise of the objective, and then of each row.
  Vector noise(const Point& point);

  bool has_hessians() const;
  bool uses(Source derivatives) const;
  bool differences_objective() const {
    return objective_.derivatives() == Source::finite_difference;
  }
  bool has_curved_rows() const { return functions_.size() > 1; }
  bool smooth() const;
  bool piecewise() const;
  /// The rows that are equations, and whose function is known to have kinks.
  std::vector<Index> kinked_equations() const;
  Index evaluations() const { return objective_.counts().values; }

  bool is_equation(Index k) const { return lower[k] == upper[k]; }
  Vector violations(const Vector& rows) const;

  /// Guesses each variable's unit from the start and the derivatives there.
  void choose_units(const Point& start);

  const Vector& units() const { return units_; }
  void set_units(const Vector& units) { units_ = units; }

  /// The magnitude of each variable, which is at least `share` of its unit.
  Vector sizes(const Vector& x, double share = 1) const;

  /// The size of the terms that each row is a sum of, for variables of these sizes.
  Vector magnitudes(const Point& point, const Vector& sizes) const;

  /// The rows' values with infinity in place of `vast`.
  static Vector true_rows(const Vector& rows);

  /// Whether the multipliers of the rows balance the gradient only by being huge, as they do where
  /// the constraints' gradients vanish or cancel. The conditions for an optimum then prove nothing.
  bool is_degenerate(const Point& point, const Vector& multipliers);

  /// x moved at random by up to this share of each variable's size, within the bounds.
  Vector scatter(const Vector& x, double share);

  /// The objective alone. Moves x into the bounds.
  double value(Vector& x);

  /// x moved off its bounds by this share of each variable's size.
  Vector inside(const Vector& x, double share) const;

 private:
  bool take_derivatives(const Vector& x, double value, const Vector& rows, Point& point);
  void add_differenced_hessian(const Vector& x, double weight, const Vector& multipliers,
                               const std::vector<Side>& sides, Matrix& hessian);

  Objective& objective_;
  const std::vector<Constraint>& constraints_;
  std::vector<Function*> functions_;
  Vector units_, values_;
  Matrix block_;
  /// The rows that were infinite, and so met, at the start.
  std::optional<std::vector<Index>> waived_;
  std::minstd_rand random_;
};

}  // namespace talweg::constrained
