// One phase of SQP: toward the optimum, or toward the feasible set.
#pragma once

#include <optional>

#include "curvature.hpp"
#include "problem.hpp"

namespace talweg::constrained {

/// The relative violation at which a row counts as satisfied, and the same where no step helps.
inline constexpr double feasibility_tolerance = 1e-10, last_feasibility_tolerance = 1e-8;

/// Lowers the merit function f + sum of weight * violation along the solutions of quadratic
/// subproblems (Han, 1977; Powell, 1978). Each row has its own weight, which follows its
/// multiplier, so the rows' units do not matter. To restore feasibility, f is left out and the
/// weights are fixed.
class Descent {
 public:
  enum class Goal { optimum, feasibility };

  /// Works on `point`, which has its derivatives.
  Descent(Problem& problem, Point& point, Monitor& monitor, Goal goal, double tolerance = 0);

  /// Gives no verdict if the other phase should take over.
  std::optional<Verdict> run();

  /// After a restoration, keeps the run from going back to where that began.
  void set_least_weights(const Vector& weights) { least_weights_ = weights; }

  /// Makes the rows that are violated now count for more in a restoration.
  void emphasize_violated();

  /// Variables first, and then rows; zero if no subproblem was solved at the final point.
  const Vector& multipliers() const { return multipliers_; }

  /// The best feasible point that was passed, if any.
  std::optional<Point> incumbent;

 private:
  /// What the subproblem's solution promises.
  struct Forecast {
    double decrease = 0;  ///< Of the objective, or of the violation while restoring.
    double slope = 0;     ///< Of the merit function.
    double length = 0;    ///< Of the step, relative to the variables' sizes.
    bool elastic = false;
  };

  enum class Recovery { retry, moved, restore, solved, failed };

  // descent.cpp: the loop and its verdicts.
  void survey();
  Vector unit_prices() const;
  double dust() const;
  bool is_restored() const;
  bool is_feasible(double tolerance, double share) const;
  bool has_settled() const;
  bool is_circling();
  bool needs_restoration();
  bool improve_model();
  bool can_afford_hessian() const;
  Recovery recover();
  bool is_within_noise();
  bool levels_off();
  bool heads_for_pole();
  std::optional<Verdict> conclude(Reason reason);
  std::optional<Verdict> ran_away() const;
  std::optional<Verdict> finish_stalled();
  Verdict explain_stall() const;
  std::optional<Verdict> record();

  // kink_endings.cpp
  std::optional<Verdict> doubt_kink();
  bool is_creeping();
  std::optional<Verdict> settle_on_kink();

  // step.cpp: the subproblem and the line search.
  void reset_curvature();
  void measure_curvature();
  std::vector<Side> working_set() const;
  ActiveSetSolution solve_subproblem(const Vector& rows) const;
  bool halves_violation(const Vector& step);
  bool solve_damped();
  bool plan();
  void forecast();
  double merit(const Point& point) const;
  bool search();
  bool correct(const Point& trial, double length, Vector& bend) const;
  bool is_acceptable(const Point& trial, double length) const;
  bool overshoots_to_bound(const Point& trial) const;
  void move_to(Point& trial, double length);
  Vector lagrangian_gradient(const Point& point, const Vector& multipliers) const;
  double lagrangian_change(const Point& trial) const;
  double relative_length(const Vector& step) const;
  bool is_near_bound(Index i) const;

  // escape.cpp: checks that do not rest on the quadratic model.
  bool escape();
  bool leave_steep_bound(const Vector& slopes, const Vector& lower, const Vector& upper);
  bool leave_limit();
  bool leave_plateau(const Vector& lower, const Vector& upper);
  bool probe(const Vector& direction, const Vector& lower, const Vector& upper,
             double shortest = 1e-5);

  Problem& problem_;
  Point& point_;
  Monitor& monitor_;
  const Index n_, m_;
  const bool restoring_;
  const double objective_weight_, tolerance_;

  // About the current point. `variation_` is how much the Lagrangian's terms change as the
  // variables change by their sizes, and `rounding_` the uncertainty of the merit function.
  Vector sizes_, magnitudes_, violations_, gradient_;
  double variation_ = 0, rounding_ = 0;

  Curvature curvature_;
  std::vector<Side> convexified_for_;
  // The subproblem adds damping_ / size^2 to the diagonal, which shortens and turns the step.
  double damping_ = 0, radius_ = 2;
  ActiveSetSolution step_;
  Forecast forecast_;
  Vector multipliers_, estimates_, weights_, least_weights_, prices_;

  // What has been done at the current point.
  bool planned_ = false, measured_ = false, confirmed_ = false;
  // What has been done in this phase.
  bool newton_ = false, refined_ = false;
  int idle_steps_ = 0, short_steps_ = 0, elastic_steps_ = 0, unmeasured_steps_ = 0, escapes_ = 0;
  // The latest steps that each took a variable further out, and a point among them.
  int outward_steps_ = 0;
  Vector inner_point_;
  // A point that the latest steps have all stayed close to, and their number.
  Vector anchor_;
  int anchored_steps_ = 0;
  // The merit function when progress was last reviewed, and the steps until the next review.
  double reviewed_merit_ = infinity;
  Index review_interval_ = 10, until_review_ = 10;
  // What the last escape() saw.
  bool near_pole_ = false, level_ = false;
  double last_decrease_ = infinity, last_length_ = 0, moved_ = 0, merit_at_reset_ = infinity;
  double first_value_ = 0, first_scale_ = 0;
};

}  // namespace talweg::constrained
