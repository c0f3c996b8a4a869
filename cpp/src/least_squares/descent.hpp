// One nonlinear fit. descent.cpp takes the steps; diagnosis.cpp judges the point where they end.
#pragma once

#include <optional>
#include <vector>

#include "linearizer.hpp"
#include "secant.hpp"
#include "subproblem.hpp"
#include "talweg/least_squares/nonlinear.hpp"

namespace talweg {

class Descent {
 public:
  void solve(VectorFunction& function, const Vector& start, const Box& box,
             const LeastSquaresOptions& options, Monitor& monitor, LeastSquaresResult& result);
  void take_rows(Vector& residuals, Matrix* jacobian);

 private:
  using Ending = LeastSquaresEnding;
  using Kind = Ending::Kind;

  /// How the trust region is shaped: by the Jacobian's columns, by the variables' magnitudes, or
  /// not at all. Each is tried only if the earlier ones lead nowhere.
  enum class Scaling { columns, magnitudes, uniform };

  /// What an examination of a point comes to.
  enum class Finding { nothing, minimum, moved };

  static Ending ending(Kind kind, double figure = 0, double tolerance = 0, Index variable = -1) {
    return {kind, figure, tolerance, variable, {}};
  }
  static Ending imposed(Verdict verdict) { return {Kind::monitor, 0, 0, -1, std::move(verdict)}; }

  // descent.cpp
  std::optional<Ending> begin();
  Ending search();
  Ending attempt(Scaling scaling);
  Ending descend();
  void pose();
  void reset_region();
  std::optional<Ending> converged();
  std::optional<Ending> close_enough(const Subproblem::Step& step, double ratio) const;
  Subproblem::Step propose();
  double judge(const Subproblem::Step& step);
  double bend(const Subproblem::Step& step, double ratio);
  void note_leap(double ratio);
  void resize_region(const Subproblem::Step& step, double ratio);
  std::optional<Ending> accept();
  bool differences_suffice() const;
  std::optional<Ending> finish_early(double last_decrement);
  void report(LeastSquaresResult& result);

  // diagnosis.cpp
  /// Gives the final ending, or nothing if the descent should go on.
  std::optional<Ending> diagnose(Ending stop);
  std::optional<Ending> examine(const Ending& stop);
  void check_for_runaway(Ending& verdict);
  bool has_outgrown_start(Index j) const;
  bool sharpen_derivatives();
  bool suspicious() const;
  bool jacobian_is_wrong();
  double measure_noise();
  bool measure_hessian(Matrix& hessian);
  Finding follow_curvature(const Matrix& hessian, double& decrement);
  Finding follow_kink();
  Finding hold_creased_variables();
  Finding poll();
  Finding cross_plateaus(const Matrix& hessian, Ending& verdict);
  bool crosses_pole(const Vector& from, const Vector& to);
  bool has_crossed_pole();
  double cost_at(const Vector& x);
  bool linearize_at(const Vector& x);
  bool search_along(const Vector& direction, double factor, int trials);
  bool move_to(const Vector& x);

  bool fixed(Index j) const { return box_->lower_at(j) == box_->upper_at(j); }
  bool binding(Index j) const;
  double magnitude(Index j) const;
  double residual_norm() const { return std::sqrt(2 * std::abs(current_.cost)); }
  double offset() const { return std::sqrt(subproblem_.decrement / std::abs(current_.cost)); }
  double true_cost() const { return current_.cost / linearizer_.gain / linearizer_.gain; }
  bool differenced() const { return function_->derivatives() == Source::finite_difference; }
  double rank_tolerance() const;
  /// The least decrease of the cost that is worth a special move.
  double worthwhile() const { return 1e-11 * std::abs(current_.cost) + blur_; }

  VectorFunction* function_ = nullptr;
  const Box* box_ = nullptr;
  const LeastSquaresOptions* options_ = nullptr;
  Monitor* monitor_ = nullptr;
  Linearizer linearizer_;
  Subproblem subproblem_, bend_problem_;
  SecantCorrection secant_;
  LinearModel current_, trial_, bent_, best_;

  Vector start_;
  double start_cost_ = 0, start_rounding_ = 0;
  bool refined_ = false, out_of_budget_ = false;
  /// The two ends of each step that may have crossed a pole, and whether such steps are refused.
  std::vector<Vector> leaps_;
  bool avoids_poles_ = false;

  // The state of one attempt.
  Scaling scaling_ = Scaling::columns;
  Vector scale_, longest_columns_;
  /// The trust region's radius; or for Gauss-Newton, the fraction of its step.
  double radius_ = 0;
  /// How far rounding may move the residual vector, and the cost.
  double rounding_ = 0, blur_ = 0;
  Index patience_ = 0, highest_rank_ = 0, steady_steps_ = 0;
  /// Whether the attempt ended where the model has lost some of the freedom that it had.
  bool degenerate_ = false;
  /// Whether the last step that the cost could resolve lowered it about as predicted.
  bool faithful_ = false;
  /// The bounds of the next step, and how many steps in a row have pressed against each.
  Box reach_;
  std::vector<int> presses_;
  // Where the cost last fell by a clear share, and the cost there.
  Vector last_gain_at_;
  double last_gain_cost_ = 0;
};

}  // namespace talweg
