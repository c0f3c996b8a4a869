// The problems as talweg's solvers take them.
#pragma once

#include <stdexcept>

#include "problems.hpp"
#include "talweg/core/function.hpp"
#include "talweg/kernel/functions.hpp"

namespace bench {

using talweg::Index;
using talweg::Matrix;
using talweg::Source;
using talweg::Vector;

inline Vector as_vector(std::span<const double> values) {
  return Eigen::Map<const Vector>(values.data(), std::ssize(values));
}

class Rosenbrock final : public talweg::Objective {
 public:
  explicit Rosenbrock(Index size) : size_(size) {}

  Index size() const override { return size_; }
  Source derivatives() const override { return Source::exact; }
  // The peers are given no second derivatives, so talweg has only differences of the gradient.
  Source second_derivatives() const override { return Source::finite_difference; }

  double value(const Vector& x) override {
    ++counts_.values;
    return rosenbrock(x.data(), size_, nullptr);
  }

  double value_and_gradient(const Vector& x, Vector& gradient) override {
    ++counts_.values;
    ++counts_.derivatives;
    gradient.resize(size_);
    return rosenbrock(x.data(), size_, gradient.data());
  }

  void hessian_product(const Vector& x, const Vector& direction, Vector& product) override {
    const double step = 1e-5 / std::max(direction.norm(), 1e-300);
    Vector behind;
    value_and_gradient(x + step * direction, product);
    value_and_gradient(x - step * direction, behind);
    product = (product - behind) / (2 * step);
  }

  void hessian(const Vector& x, Matrix& hessian) override {
    hessian.resize(size_, size_);
    Vector column;
    for (Index j = 0; j < size_; ++j) {
      hessian_product(x, Vector::Unit(size_, j), column);
      hessian.col(j) = column;
    }
  }

 private:
  Index size_;
};

/// The graph that tracing the peak's residuals, or their sum of squares, would record.
inline talweg::kernel::Evaluator peak_kernel(const Peak& peak, bool summed) {
  using namespace talweg::kernel;
  Recording recording;
  Graph& graph = recording.graph;
  recording.input_sizes = {4, peak.size(), peak.size()};
  const NodeId p = graph.input(0, 4), t = graph.input(1, peak.size());
  const NodeId y = graph.input(2, peak.size());
  const auto parameter = [&](int i) { return graph.slice(p, i, 1, 1); };
  const NodeId u =
      graph.apply(Op::divide, graph.apply(Op::subtract, t, parameter(1)), parameter(2));
  const NodeId exponent = graph.apply(Op::multiply, graph.number(-0.5), graph.apply(Op::square, u));
  const NodeId bell = graph.apply(Op::multiply, parameter(0), graph.apply(Op::exp, exponent));
  const NodeId residuals = graph.apply(Op::subtract, graph.apply(Op::add, bell, parameter(3)), y);
  recording.value = summed ? graph.sum(graph.apply(Op::square, residuals)) : residuals;
  if (!summed) recording.shape = {peak.size()};
  recording.guard = graph.number(1);
  std::vector paths{std::make_shared<Path>(std::move(recording))};
  return {std::make_shared<Kernel>(std::move(paths), nullptr), {peak.t.data(), peak.y.data()}};
}

}  // namespace bench
