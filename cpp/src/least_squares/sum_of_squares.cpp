#include "talweg/least_squares/sum_of_squares.hpp"

#include "talweg/dense/algebra.hpp"

namespace talweg {

double SumOfSquares::weigh() {
  weights_.resize(residuals_.size());
  slopes_.resize(residuals_.size());
  const double cost =
      loss_.apply(residuals_.data(), residuals_.size(), 1e-3, weights_.data(), slopes_.data());
  if (std::isnan(cost)) weights_.fill(not_a_number);
  slopes_.array() *= weights_.array();
  return cost;
}

double SumOfSquares::value(const Vector& x) {
  ++counts_.values;
  function_->values(x, residuals_);
  return weigh();
}

double SumOfSquares::value_and_gradient(const Vector& x, Vector& gradient) {
  ++counts_.values;
  ++counts_.derivatives;
  function_->values_and_jacobian(x, residuals_, jacobian_);
  const double cost = weigh();
  gradient = transpose_times(jacobian_, slopes_);
  return cost;
}

void SumOfSquares::hessian(const Vector& x, Matrix& hessian) {
  ++counts_.second_derivatives;
  function_->values_and_jacobian(x, residuals_, jacobian_);
  weigh();
  for (Index j = 0; j < size(); ++j) jacobian_.col(j).array() *= weights_.array();
  hessian = transpose_product(jacobian_, jacobian_);
  if (!exact()) return;
  Matrix bending;
  function_->weighted_hessian(x, slopes_, bending);
  hessian += bending;
}

void SumOfSquares::hessian_product(const Vector& x, const Vector& direction, Vector& product) {
  Matrix whole;
  hessian(x, whole);
  product = times(whole, direction);
}

}  // namespace talweg
