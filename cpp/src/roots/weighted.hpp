#pragma once

#include "talweg/core/function.hpp"

namespace talweg::roots {

/// A system with each equation multiplied by a weight. Both arguments must outlive it.
class WeightedSystem final : public VectorFunction {
 public:
  WeightedSystem(VectorFunction& inner, const Vector& weights) : inner_(inner), weights_(weights) {}

  Index size() const override { return inner_.size(); }
  Index outputs() const override { return inner_.outputs(); }
  Execution execution() const override { return inner_.execution(); }
  Source derivatives() const override { return inner_.derivatives(); }
  Source second_derivatives() const override { return inner_.second_derivatives(); }
  bool smooth() const override { return inner_.smooth(); }
  bool refine_derivatives(const Vector& x) override { return inner_.refine_derivatives(x); }
  void set_scale(const Vector& typical) override { inner_.set_scale(typical); }
  Counts counts() const override { return inner_.counts(); }

  void values(const Vector& x, Vector& values) override {
    inner_.values(x, values);
    values.array() *= weights_.array();
  }

  void values_and_jacobian(const Vector& x, Vector& values, Matrix& jacobian) override {
    inner_.values_and_jacobian(x, values, jacobian);
    values.array() *= weights_.array();
    jacobian.array().colwise() *= weights_.array();
  }

  void weighted_hessian(const Vector& x, const Vector& weights, Matrix& hessian) override {
    inner_.weighted_hessian(x, weights.cwiseProduct(weights_), hessian);
  }

 private:
  VectorFunction& inner_;
  const Vector& weights_;
};

}  // namespace talweg::roots
