// The verdict on a descent method's point.
//
// A method's own model says when to look: once the decrease that it predicts is lost in rounding.
// That model may be wrong, so success rests on the function's measured curvature. A quick look
// shows whether the model can be believed; if not, a close one works from the Hessian, and either
// finds a lower point or says why there is none. Every test compares quantities of the same units.
#pragma once

#include "curvature.hpp"
#include "direction.hpp"

namespace talweg::minimization {

/// Why the point is examined.
enum class Concern {
  none,
  settled,    ///< The method's model predicts no further decrease.
  lingering,  ///< It has predicted next to none for many iterations, as at a singular minimum.
  slow,       ///< Very many iterations have passed.
  stalled,    ///< No step helps.
};

/// With neither a verdict nor a lower point, the method goes on as it was.
struct Finding {
  std::optional<Verdict> verdict;
  /// Whether `run.trial` holds a lower point, with its gradient.
  bool lower = false;
  /// With a lower point: the measured inverse Hessian, made positive definite; or empty.
  Matrix inverse_hessian;
};

class Examiner {
 public:
  Examiner(Run& run, Direction& direction);

  /// Call before each iteration, with the method's forecast.
  Concern watch(const Forecast& forecast);

  Finding examine(Concern concern);

  /// For a point that meets the user's tolerance on the gradient: looks only for a saddle.
  Finding examine_stationary();

  /// Whether the slope along `step` is only the rounding of the gradient, and leads nowhere.
  bool is_level(const Vector& step) const;

 private:
  bool is_settled(const Forecast& forecast, double slack) const;
  bool is_rounding(const Forecast& forecast, double floor) const;
  bool is_vanishing(const Forecast& forecast, Concern concern) const;
  bool refine();
  void mark_free_variables();
  void difference_product(const Vector& direction, Vector& product);
  std::optional<Verdict> look_quickly(const Vector& accurate_gradient);
  Finding look_closely(Concern concern);
  Finding escape(Curvature& curvature, Concern concern);
  Verdict converged(const Forecast& forecast) const;
  Verdict stall_verdict(const Forecast& forecast);

  Run& run_;
  Direction& direction_;
  /// 1 for a variable that may move, and 0 for one that a bound holds.
  Vector free_;
  /// Falls each time that the method's claim to have settled proves wrong.
  double credit_ = 1;
  Index lingered_ = 0, patience_, next_review_;
  double lingering_value_ = infinity;
  /// Where the difference steps were last fitted.
  Vector refined_at_;
  int stalls_ = 0, futile_steps_ = 0, refinements_ = 0, newton_steps_ = 0;
  bool excused_ = false, following_up_ = false;
};

}  // namespace talweg::minimization
