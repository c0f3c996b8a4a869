// Whole solves by talweg, at its default tolerances and on one thread.
#include "functions.hpp"
#include "talweg/core/thread_pool.hpp"
#include "talweg/least_squares/nonlinear.hpp"
#include "talweg/minimize/minimize.hpp"

namespace bench {
namespace {

using namespace talweg;

class PeakResiduals final : public VectorFunction {
 public:
  explicit PeakResiduals(const Peak& peak) : peak_(peak) {}

  Index size() const override { return 4; }
  Index outputs() const override { return peak_.size(); }
  Source derivatives() const override { return Source::exact; }
  Source second_derivatives() const override { return Source::none; }

  void values(const Vector& x, Vector& values) override {
    values.resize(outputs());
    for (Index i = 0; i < outputs(); ++i) values[i] = peak_.residual(x.data(), i, nullptr);
  }

  void values_and_jacobian(const Vector& x, Vector& values, Matrix& jacobian) override {
    values.resize(outputs());
    jacobian.resize(outputs(), 4);
    for (Index i = 0; i < outputs(); ++i) {
      values[i] = peak_.residual(x.data(), i, &jacobian(i, 0), outputs());
    }
  }

  void weighted_hessian(const Vector&, const Vector&, Matrix&) override {
    throw std::logic_error("a fit needs no second derivatives");
  }

 private:
  const Peak& peak_;
};

void descend(benchmark::State& state, Method method) {
  const Vector start = as_vector(rosenbrock_start(state.range(0)));
  MinimizeOptions options;
  options.method = method;
  time_rosenbrock(state, [&] {
    Rosenbrock objective(start.size());
    return minimize(objective, start, options).x;
  });
}
BENCH_ROSENBROCK(descend, "talweg BFGS", Method::bfgs);
BENCH_ROSENBROCK(descend, "talweg L-BFGS-B", Method::lbfgsb);

void fit(benchmark::State& state, bool compiled) {
  set_thread_count(1);
  const Peak peak(state.range(0));
  time_peak(state, peak, [&] {
    const auto solve = [](VectorFunction&& f) {
      return least_squares(f, as_vector(Peak::start)).x;
    };
    return compiled ? solve(kernel::CompiledVectorFunction(peak_kernel(peak, false), nullptr))
                    : solve(PeakResiduals(peak));
  });
}
BENCH_PEAK(fit, "talweg, Jacobian by hand", false);
BENCH_PEAK(fit, "talweg, building a kernel", true);

}  // namespace
}  // namespace bench
