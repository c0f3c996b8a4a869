// A descent method is a direction and a line search on the shared loop, descend().
#pragma once

#include <memory>

#include "run.hpp"

namespace talweg::minimization {

class Direction {
 public:
  explicit Direction(Run& run) : run_(run) {}
  virtual ~Direction() = default;

  /// The direction from the current point. Under bounds, a step of 1 along it stays in the box.
  virtual void propose(Vector& direction) = 0;

  /// The step along that direction at which the method expects the minimum of f; zero while it
  /// knows nothing of the curvature.
  virtual double reach() const { return 1; }

  /// Leaves the next point in `run.trial`, and returns the step length; zero if no step helps.
  virtual double advance(const Vector& direction, LineSearch& search) {
    return search_along(run_, direction, search, run_.options.step.value_or(1));
  }

  /// Learns from the step from `run.before` to `run.at`.
  virtual void learn() {}

  /// Forgets what was learnt, in favour of `run.scale` and the inverse Hessian unless it is empty.
  virtual void restart(const Matrix& /*inverse_hessian*/) {}

  /// Applies the method's model of the inverse Hessian; false if it keeps none.
  virtual bool apply_model(const Vector& /*vector*/, Vector& /*image*/) { return false; }

  virtual const Matrix* inverse_hessian() const { return nullptr; }

  /// Adds the method's own fields to the result.
  virtual void describe(Minimum& /*minimum*/) {}

 protected:
  Run& run_;
};

/// Gradient descent, momentum and conjugate gradients.
std::unique_ptr<Direction> first_order(Run& run, Method method, bool scaled);
/// BFGS, DFP and SR1.
std::unique_ptr<Direction> quasi_newton(Run& run, Method method, bool scaled);
std::unique_ptr<Direction> limited_memory(Run& run, bool scaled);
/// Newton, modified Newton, Newton-CG and the trust region.
std::unique_ptr<Direction> second_order(Run& run, Method method, bool scaled);

/// Iterates from the current point, which has a finite value and gradient.
Verdict descend(Run& run, Direction& direction, LineSearch search);

/// Descends, and after a stall restarts or hands over to Nelder-Mead. Adds the fields of the
/// methods to `minimum`.
Verdict descend_and_recover(Run& run, Direction& direction, const LineSearch& search,
                            Minimum& minimum);

/// Beyond this many variables, a simplex that finds nothing better is no evidence of a minimum.
inline constexpr Index most_handed_over = 24;

/// Gives a verdict, and moves the run, if it lies on a kink along which f still falls. If it
/// `confirms`, it also gives one for a kink where the gradients already cancel.
std::optional<Verdict> follow_ridge(Run& run, bool confirms = false);

/// Iterates from the current point, and adds the last simplex to `minimum`.
Verdict nelder_mead(Run& run, Minimum& minimum);

/// The multiple of -scale^2 g that makes a cautious first step.
double opening_step(const Run& run, const Vector& scale);

/// The first step to try along a quasi-Newton direction, which is mostly 1.
double cautious_trial(const Run& run, const Vector& direction, const LineSearch& search);

/// The step to the minimum of a convex quadratic model. Under bounds, it follows the path that
/// bends at each bound it meets. `workspace` is overwritten.
void model_step(const Run& run, const Matrix& inverse_hessian, Matrix& workspace, Vector& step);

}  // namespace talweg::minimization
