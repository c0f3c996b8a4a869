// One run of a Newton-like method on a system, from one start to a verdict.
#pragma once

#include <optional>

#include "diagnosis.hpp"
#include "linear_model.hpp"
#include "talweg/roots/system.hpp"

namespace talweg::roots {

/// What becomes of a Newton step that does not lower the residual.
enum class Safeguard { dogleg, backtracking, none };

/// `balanced` weights equations and variables, `variables` only those, and `none` neither.
enum class Weighting { balanced, variables, none };

struct Tactic {
  Safeguard safeguard;
  Weighting weighting;
  /// Accepted steps, after which the run counts as stalled.
  Index patience = unlimited;
};

class Descent {
 public:
  Descent(VectorFunction& function, const Iterate& start, const SystemSettings& settings,
          Monitor& monitor);

  /// Moves `at` as far as the tactic gets.
  Verdict run(Iterate& at, Tactic tactic);

  /// Sets `first_weights` without a run.
  void weigh_start();

  /// The equations' weights at the start, which make residuals at different points comparable.
  const Vector& first_weights() const { return first_rows_; }
  Matrix& jacobian() { return model_.jacobian(); }
  void distrust_jacobian();

 private:
  /// What a run has seen lately.
  struct Trend {
    Index steps = 0;
    int failures = 0, idle_jacobians = 0, idle_trials = 0, striding = 0, crawling = 0,
        postponements = 0, doubts = 0;
    double stride = infinity, benchmark = infinity;
    Vector anchor;
  };

  Vector sizes(const Iterate& at, double floor = 1e-6) const;
  double gain(const Iterate& at) const;
  bool floor_misleads(const Iterate& at) const;
  double size_of(const Vector& x) const { return columns_.cwiseProduct(x).norm(); }
  bool fresh() const { return !moved_ && model_.corrections() == 0; }

  void renew(const Iterate& at, bool reweigh = false);
  void weigh(const Iterate& at, bool reweigh);
  Vector propose(const Vector& newton) const;
  Vector dogleg(const Vector& newton) const;
  void adapt_radius(const Iterate& at, double length, double ratio, double contraction);
  bool wants_jacobian(bool accepted, double contraction) const;
  std::optional<Verdict> follow(const Iterate& at, const Vector& step, bool full);
  /// Gives a verdict only if the monitor stops the run.
  std::optional<Verdict> polish(Iterate& at);

  bool at_rounding_level(const Iterate& at) const;
  bool leans_on_floor(const Iterate& at) const;
  std::optional<Verdict> confirm(const Iterate& at, Reason reason) const;
  Verdict divergence(const Iterate& at) const;
  /// The verdict on a point that no step improves.
  Verdict judge(const Iterate& at);

  VectorFunction& function_;
  const Iterate& start_;
  const SystemSettings& settings_;
  Monitor& monitor_;
  LinearModel model_;
  Tactic tactic_{};
  Trend trend_;

  /// Each variable's size at the start, or for one that began at zero the largest since.
  Vector extent_;
  Vector rows_, columns_, first_rows_;
  /// The weighted residuals, their norm, and that norm when the weights were set.
  Vector residuals_;
  double norm_ = 0, norm_when_weighed_ = 0;
  double radius_ = 0;
  /// Brings fixed weights of the variables to the size of the weighted Jacobian.
  double unit_ = 1;
  /// Where the Jacobian was evaluated, and whether the run has left that point.
  Vector jacobian_point_;
  bool moved_ = false;
};

}  // namespace talweg::roots
