// Nonlinear least squares within bounds.
#pragma once

#include <memory>
#include <vector>

#include "talweg/core/function.hpp"
#include "talweg/core/monitor.hpp"
#include "talweg/least_squares/loss.hpp"

namespace talweg {

struct LeastSquaresOptions {
  enum class Method { levenberg_marquardt, gauss_newton };

  Method method = Method::levenberg_marquardt;
  Loss loss;
  /// Converged when no more than this fraction of the residual vector lies in the span of the
  /// Jacobian (the relative offset of Bates and Watts, Technometrics 23, 1981).
  double offset_tolerance = 1e-8;
  /// Converged when a full Gauss-Newton step would change the cost, or every variable, by no more
  /// than this fraction.
  double cost_tolerance = 0, step_tolerance = 0;
  /// The typical change of each variable. If empty, it is taken from the Jacobian.
  Vector variable_scale;
  /// Lets a fit by finite differences end with a last small step after which it takes no Jacobian.
  /// The result's factor, projection and gradient are then those of the point before.
  bool spare_last_jacobian = false;
};

/// Why a fit ended, kept as figures so that no text is built unless it is wanted.
struct LeastSquaresEnding {
  enum class Kind {
    zero_residual,
    small_offset,
    small_change,
    small_step,
    rounding,
    noise,
    curved_minimum,
    kink,
    monitor,
    out_of_patience,
    stalled,
    creeping,
    runs_off,
    plateau,
    wrong_jacobian,
    residuals_not_finite,
    jacobian_not_finite
  };

  Kind kind = Kind::stalled;
  double figure = 0, tolerance = 0;
  /// The variable to blame, or after a success one that has no effect; -1 if there is none.
  Index variable = -1;
  /// The monitor's verdict, if that ended the run.
  Verdict imposed;

  Reason reason() const;
  bool success() const { return is_success(reason()); }
  Verdict verdict() const;
};

struct LeastSquaresResult {
  Vector x, gradient;
  /// Half the sum of squares, or of the loss.
  double cost = not_a_number;
  /// R and Q'r, where J = Q R at x and R is upper triangular. Columns of fixed variables are zero.
  Matrix factor;
  Vector projection;
  /// The relative accuracy of J, below which a column counts as dependent.
  double rank_tolerance = 0;
  /// -1 on a lower bound, 1 on an upper bound, else 0.
  std::vector<int> active;
  /// Points evaluated, not counting those of difference quotients; and Jacobians.
  Index evaluations = 0, jacobians = 0;
  LeastSquaresEnding ending;
};

class Descent;

/// Holds the workspace, so that a series of fits of one size allocates only for the first. With
/// exact derivatives the residuals are read through `visit_rows`, and are never stored.
class LeastSquaresSolver {
 public:
  LeastSquaresSolver();
  LeastSquaresSolver(LeastSquaresSolver&&) noexcept;
  ~LeastSquaresSolver();

  /// The result lasts until the next call. Reset the monitor between fits. Unless the monitor
  /// limits the iterations or evaluations, the solver gives up after a few thousand steps.
  const LeastSquaresResult& solve(VectorFunction& residuals, const Vector& start, const Box& box,
                                  const LeastSquaresOptions& options, Monitor& monitor);

  /// The residuals at the last result, and if wanted their Jacobian, weighted as the loss demands.
  /// Call at most once per fit, while the arguments of `solve` are still alive.
  void take_rows(Vector& residuals, Matrix* jacobian);

 private:
  std::unique_ptr<Descent> descent_;
  LeastSquaresResult result_;
};

/// A single fit.
LeastSquaresResult least_squares(VectorFunction& residuals, const Vector& start,
                                 const Box& box = {}, const LeastSquaresOptions& options = {});

}  // namespace talweg
