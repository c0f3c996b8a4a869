#pragma once

#include "talweg/core/function.hpp"
#include "talweg/least_squares/loss.hpp"

namespace talweg {

/// The cost of a fit as an objective, for the solvers that take constraints. Where the residuals
/// have no exact second derivatives, its Hessian is that of Gauss-Newton.
class SumOfSquares final : public Objective {
 public:
  SumOfSquares(std::shared_ptr<VectorFunction> residuals, Loss loss)
      : function_(std::move(residuals)), loss_(std::move(loss)) {}

  Index size() const override { return function_->size(); }
  Execution execution() const override { return function_->execution(); }
  Source derivatives() const override { return function_->derivatives(); }
  Source second_derivatives() const override { return exact() ? Source::exact : Source::user; }
  bool smooth() const override { return function_->smooth(); }
  bool piecewise() const override { return function_->piecewise(); }
  void set_bounds(const Box& box) override { function_->set_bounds(box); }
  bool refine_derivatives(const Vector& x) override { return function_->refine_derivatives(x); }

  double value(const Vector& x) override;
  double value_and_gradient(const Vector& x, Vector& gradient) override;
  void hessian(const Vector& x, Matrix& hessian) override;
  void hessian_product(const Vector& x, const Vector& direction, Vector& product) override;

 private:
  bool exact() const { return function_->second_derivatives() == Source::exact; }
  double weigh();

  std::shared_ptr<VectorFunction> function_;
  Loss loss_;
  /// `slopes_` are the derivatives of the cost with respect to the residuals.
  Vector residuals_, weights_, slopes_;
  Matrix jacobian_;
};

}  // namespace talweg
