// A constrained problem as SQP sees it: one objective, one stack of rows, and their scales.
#pragma once

#include <vector>

#include "norms.hpp"
#include "talweg/constrained/dual_active_set.hpp"
#include "talweg/constrained/sqp.hpp"

namespace talweg::constrained {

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
  bool has_curved_rows() const { return functions_.size() > 1; }
  bool smooth() const;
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
};

}  // namespace talweg::constrained
