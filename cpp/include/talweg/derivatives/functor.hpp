// A templated functor as a function with exact first and second derivatives, from dual numbers.
//
//   FunctorObjective bowl(2, [](auto x) { return x[0] * x[0] + 3 * x[1] * x[1]; });
//   FunctorVectorFunction circle(2, 1, [](auto x, auto out) { out[0] = x[0] * x[0] + x[1] * x[1];
//   });
//
// `x` is a std::span<const T> and `out` a std::span<T>, where T is double or a Dual. A gradient or
// a Jacobian takes n calls, and a Hessian n (n + 1) / 2. Clones hold copies of the functor.
#pragma once

#include <span>
#include <utility>
#include <vector>

#include "talweg/core/function.hpp"
#include "talweg/core/interrupt.hpp"
#include "talweg/derivatives/dual.hpp"

namespace talweg {
namespace dual {

/// Seeds the arguments for each pass of forward differentiation.
class Passes {
 public:
  using First = Dual<double>;
  using Second = Dual<First>;

  /// Calls visit(j, arguments) with each variable j seeded in turn.
  template <class Visit>
  void each_variable(const Vector& x, Visit visit) {
    first_.assign(x.begin(), x.end());
    for (Index j = 0; j < x.size(); ++j) {
      first_[j].deriv = 1;
      visit(j, std::span<const First>(first_));
      first_[j].deriv = 0;
    }
  }

  /// Sets the leading `count` entries of the Hessian of `scalar` times `direction`.
  template <class Scalar>
  void curvatures(const Vector& x, const Vector& direction, Index count, Scalar scalar,
                  double* product) {
    poll_interrupt();
    second_.resize(x.size());
    for (Index j = 0; j < x.size(); ++j) second_[j] = {{x[j], direction[j]}, 0};
    for (Index j = 0; j < count; ++j) {
      second_[j].deriv = 1;
      product[j] = Second(scalar(std::span<const Second>(second_))).deriv.deriv;
      second_[j].deriv = 0;
    }
  }

  template <class Scalar>
  void hessian(const Vector& x, Scalar scalar, Matrix& hessian) {
    const Index n = x.size();
    hessian.resize(n, n);
    for (Index j = 0; j < n; ++j) {
      curvatures(x, Vector::Unit(n, j), j + 1, scalar, hessian.col(j).data());
      for (Index i = 0; i < j; ++i) hessian(j, i) = hessian(i, j);
    }
  }

 private:
  std::vector<First> first_;
  std::vector<Second> second_;
};

}  // namespace dual

template <class Functor>
class FunctorObjective final : public Objective {
 public:
  FunctorObjective(Index size, Functor functor) : size_(size), functor_(std::move(functor)) {}

  Index size() const override { return size_; }
  Source derivatives() const override { return Source::exact; }
  Source second_derivatives() const override { return Source::exact; }

  double value(const Vector& x) override {
    ++counts_.values;
    return functor_(std::span<const double>(x.data(), x.size()));
  }

  double value_and_gradient(const Vector& x, Vector& gradient) override {
    ++counts_.values;
    ++counts_.derivatives;
    gradient.resize(size_);
    Dual<double> result;
    passes_.each_variable(x, [&](Index j, auto arguments) {
      result = functor_(arguments);
      gradient[j] = result.deriv;
    });
    return result.value;
  }

  void hessian(const Vector& x, Matrix& hessian) override {
    ++counts_.second_derivatives;
    passes_.hessian(x, [&](auto arguments) { return functor_(arguments); }, hessian);
  }

  void hessian_product(const Vector& x, const Vector& direction, Vector& product) override {
    ++counts_.second_derivatives;
    product.resize(size_);
    const auto scalar = [&](auto arguments) { return functor_(arguments); };
    passes_.curvatures(x, direction, size_, scalar, product.data());
  }

  std::unique_ptr<Objective> clone() const override {
    if constexpr (std::is_copy_constructible_v<Functor>) {
      return std::make_unique<FunctorObjective>(size_, functor_);
    } else {
      return nullptr;
    }
  }

 private:
  Index size_;
  Functor functor_;
  dual::Passes passes_;
};

template <class Functor>
class FunctorVectorFunction final : public VectorFunction {
 public:
  FunctorVectorFunction(Index size, Index outputs, Functor functor)
      : size_(size), outputs_(outputs), functor_(std::move(functor)) {}

  Index size() const override { return size_; }
  Index outputs() const override { return outputs_; }
  Source derivatives() const override { return Source::exact; }
  Source second_derivatives() const override { return Source::exact; }

  void values(const Vector& x, Vector& values) override {
    ++counts_.values;
    values.setZero(outputs_);
    functor_(std::span<const double>(x.data(), x.size()),
             std::span<double>(values.data(), outputs_));
  }

  void values_and_jacobian(const Vector& x, Vector& values, Matrix& jacobian) override {
    ++counts_.values;
    ++counts_.derivatives;
    values.resize(outputs_);
    jacobian.resize(outputs_, size_);
    passes_.each_variable(x, [&](Index j, auto arguments) {
      rows_.assign(outputs_, 0);
      functor_(arguments, std::span(rows_));
      for (Index i = 0; i < outputs_; ++i) jacobian(i, j) = rows_[i].deriv;
    });
    for (Index i = 0; i < outputs_; ++i) values[i] = rows_[i].value;
  }

  void weighted_hessian(const Vector& x, const Vector& weights, Matrix& hessian) override {
    ++counts_.second_derivatives;
    std::vector<dual::Passes::Second> rows;
    const auto weighted_sum = [&](auto arguments) {
      rows.assign(outputs_, 0);
      functor_(arguments, std::span(rows));
      dual::Passes::Second sum;
      for (Index i = 0; i < outputs_; ++i) {
        if (weights[i] != 0) sum += weights[i] * rows[i];
      }
      return sum;
    };
    passes_.hessian(x, weighted_sum, hessian);
  }

  std::unique_ptr<VectorFunction> clone() const override {
    if constexpr (std::is_copy_constructible_v<Functor>) {
      return std::make_unique<FunctorVectorFunction>(size_, outputs_, functor_);
    } else {
      return nullptr;
    }
  }

 private:
  Index size_, outputs_;
  Functor functor_;
  dual::Passes passes_;
  std::vector<dual::Passes::First> rows_;
};

}  // namespace talweg
