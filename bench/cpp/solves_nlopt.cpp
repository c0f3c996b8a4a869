// Whole solves by NLopt, which has no least squares and so minimizes the sum.
#include <nlopt.h>

#include "problems.hpp"

namespace bench {
namespace {

std::vector<double> minimize(nlopt_algorithm algorithm, nlopt_func function, void* data,
                             std::vector<double> x) {
  const nlopt_opt solver = nlopt_create(algorithm, static_cast<unsigned>(x.size()));
  nlopt_set_min_objective(solver, function, data);
  nlopt_set_ftol_rel(solver, 1e-9);
  nlopt_set_ftol_abs(solver, 1e-10);
  nlopt_set_vector_storage(solver, 10);
  double value;
  nlopt_optimize(solver, x.data(), &value);
  nlopt_destroy(solver);
  return x;
}

void descend(benchmark::State& state, nlopt_algorithm algorithm) {
  const nlopt_func function = [](unsigned n, const double* x, double* gradient, void*) {
    return rosenbrock(x, n, gradient);
  };
  const auto start = rosenbrock_start(state.range(0));
  time_rosenbrock(state, [&] { return minimize(algorithm, function, nullptr, start); });
}
BENCH_ROSENBROCK(descend, "NLopt L-BFGS", NLOPT_LD_LBFGS);
BENCH_ROSENBROCK(descend, "NLopt truncated Newton", NLOPT_LD_TNEWTON_PRECOND_RESTART);

void fit(benchmark::State& state, nlopt_algorithm algorithm) {
  const nlopt_func function = [](unsigned, const double* p, double* gradient, void* peak) {
    return static_cast<const Peak*>(peak)->squares(p, gradient);
  };
  Peak peak(state.range(0));
  const std::vector<double> start(Peak::start.begin(), Peak::start.end());
  time_peak(state, peak, [&] { return minimize(algorithm, function, &peak, start); });
}
BENCH_PEAK(fit, "NLopt L-BFGS", NLOPT_LD_LBFGS);

}  // namespace
}  // namespace bench
