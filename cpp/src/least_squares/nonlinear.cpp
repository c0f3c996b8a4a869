#include "talweg/least_squares/nonlinear.hpp"

#include "descent.hpp"

namespace talweg {
namespace {

using Kind = LeastSquaresEnding::Kind;

std::string describe(const LeastSquaresEnding& ending) {
  const double figure = ending.figure, tolerance = ending.tolerance;
  switch (ending.kind) {
    case Kind::zero_residual:
      return formatted("The residuals have vanished: their norm is %.2g.", figure);
    case Kind::small_offset:
      return formatted(
          "Converged: the share of the residuals that a step could remove is %.2g, "
          "within the tolerance %.2g.",
          figure, tolerance);
    case Kind::small_change:
      return formatted(
          "Converged: a step changes the cost by a fraction %.2g, within "
          "ftol = %.2g.",
          figure, tolerance);
    case Kind::small_step:
      return formatted(
          "Converged: a step changes the variables by a fraction %.2g, "
          "within xtol = %.2g.",
          figure, tolerance);
    case Kind::rounding:
      return formatted(
          "Converged as far as rounding allows: the share of the residuals that a "
          "step could remove is %.2g.",
          figure);
    case Kind::noise:
      return formatted(
          "Converged as far as the function's noise allows, which is a fraction %.2g "
          "of the cost.",
          figure);
    case Kind::curved_minimum:
      return formatted(
          "Converged: by the full Hessian, the cost could fall by a fraction %.2g, "
          "within the tolerance %.2g.",
          figure, tolerance);
    case Kind::kink:
      return "Converged on a kink of the function, where the slopes of its sides cancel.";
    case Kind::monitor:
      return ending.imposed.message;
    case Kind::out_of_patience:
      return formatted(
          "Not converged at the default limit on function evaluations: a step could "
          "still remove a share %.2g of the residuals. Try a better start, check for "
          "redundant parameters, or set a higher limit.",
          figure);
    case Kind::stalled:
      return formatted(
          "No step lowers the cost, although the Jacobian says that a share %.2g of "
          "the residuals could be removed (tolerance %.2g). Check the function for "
          "jumps or NaN near this point, or try another start.",
          figure, tolerance);
    case Kind::creeping:
      return formatted(
          "The cost has all but stopped falling while the parameters drift, and a "
          "share %.2g of the residuals still looks removable. The best fit may lie at "
          "infinity: simplify the model or add bounds.",
          figure);
    case Kind::runs_off:
      return formatted(
          "The cost levels off as parameter %td runs away (it is now %.3g), so there "
          "is no best value. Try another start, or bound or remove that parameter.",
          ending.variable, figure);
    case Kind::plateau:
      return formatted(
          "The residuals do not respond to parameter %td near this point, so nothing "
          "shows which way to move it. Start where the model overlaps the data.",
          ending.variable);
    case Kind::wrong_jacobian:
      return "The given Jacobian disagrees with the function, and leads to no minimum. Correct it, "
             "or leave it out.";
    case Kind::residuals_not_finite:
      return "Residuals are not finite in the initial point. Check the start and the data.";
    case Kind::jacobian_not_finite:
      return "The Jacobian is not finite at or near the initial point. Try another start.";
  }
  return {};
}

}  // namespace

Reason LeastSquaresEnding::reason() const {
  switch (kind) {
    case Kind::zero_residual:
      return Reason::small_residual;
    case Kind::small_offset:
    case Kind::curved_minimum:
    case Kind::kink:
      return Reason::converged;
    case Kind::small_change:
      return Reason::small_change;
    case Kind::small_step:
      return Reason::small_step;
    case Kind::rounding:
    case Kind::noise:
      return Reason::precision_limit;
    case Kind::monitor:
      return imposed.reason;
    case Kind::out_of_patience:
      return Reason::evaluation_limit;
    case Kind::stalled:
      return Reason::stalled;
    case Kind::creeping:
    case Kind::runs_off:
      return Reason::not_attained;
    case Kind::plateau:
      return Reason::zero_derivative;
    case Kind::wrong_jacobian:
      return Reason::wrong_derivative;
    case Kind::residuals_not_finite:
    case Kind::jacobian_not_finite:
      return Reason::not_finite;
  }
  return Reason::numerical_trouble;
}

Verdict LeastSquaresEnding::verdict() const {
  Verdict verdict{reason(), describe(*this)};
  if (verdict.success() && variable >= 0) {
    verdict.message += formatted(" Parameter %td has no effect here.", variable);
  }
  return verdict;
}

LeastSquaresSolver::LeastSquaresSolver() : descent_(std::make_unique<Descent>()) {}
LeastSquaresSolver::LeastSquaresSolver(LeastSquaresSolver&&) noexcept = default;
LeastSquaresSolver::~LeastSquaresSolver() = default;

const LeastSquaresResult& LeastSquaresSolver::solve(VectorFunction& residuals, const Vector& start,
                                                    const Box& box,
                                                    const LeastSquaresOptions& options,
                                                    Monitor& monitor) {
  descent_->solve(residuals, start, box, options, monitor, result_);
  return result_;
}

void LeastSquaresSolver::take_rows(Vector& residuals, Matrix* jacobian) {
  descent_->take_rows(residuals, jacobian);
}

LeastSquaresResult least_squares(VectorFunction& residuals, const Vector& start, const Box& box,
                                 const LeastSquaresOptions& options) {
  Monitor monitor;
  return LeastSquaresSolver().solve(residuals, start, box, options, monitor);
}

}  // namespace talweg
