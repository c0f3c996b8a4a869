// An objective of one variable, seen through plain numbers.
#pragma once

#include <optional>
#include <stdexcept>

#include "talweg/core/function.hpp"
#include "talweg/core/monitor.hpp"
#include "talweg/core/scalar_result.hpp"

namespace talweg {

class Univariate {
 public:
  Univariate(Objective& function, Monitor& monitor) : function_(function), monitor_(monitor) {
    if (function.size() != 1) throw std::invalid_argument("the function must have one variable");
  }

  Sample at(double x) { return {x, function_.value(as_vector(x))}; }

  double slope(Sample point) {
    function_.gradient(as_vector(point.x), point.f, slope_);
    return slope_[0];
  }

  double curvature(double x) {
    function_.hessian(as_vector(x), curvature_);
    return curvature_(0, 0);
  }

  void set_scale(double typical) { function_.set_scale(as_vector(typical)); }
  bool refine_derivatives(double x) { return function_.refine_derivatives(as_vector(x)); }

  void start(Sample point) { monitor_.start({as_vector(point.x), point.f, evaluations()}); }

  std::optional<Verdict> record(Sample point, double step) {
    return monitor_.record({as_vector(point.x), point.f, evaluations(), step});
  }

  std::optional<Verdict> exhausted() const { return monitor_.exhausted(evaluations()); }

 private:
  Index evaluations() const { return function_.counts().values; }

  const Vector& as_vector(double x) {
    x_[0] = x;
    return x_;
  }

  Objective& function_;
  Monitor& monitor_;
  Vector x_{1}, slope_;
  Matrix curvature_;
};

}  // namespace talweg
