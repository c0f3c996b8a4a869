// Whole solves by Ceres, with derivatives by hand and all residuals in one block.
#include <ceres/cost_function.h>
#include <ceres/gradient_problem.h>
#include <ceres/gradient_problem_solver.h>
#include <ceres/problem.h>
#include <ceres/solver.h>

#include "problems.hpp"

namespace bench {
namespace {

class Rosenbrock final : public ceres::FirstOrderFunction {
 public:
  explicit Rosenbrock(int size) : size_(size) {}
  int NumParameters() const override { return size_; }
  bool Evaluate(const double* x, double* value, double* gradient) const override {
    *value = rosenbrock(x, size_, gradient);
    return true;
  }

 private:
  int size_;
};

class PeakResiduals final : public ceres::CostFunction {
 public:
  explicit PeakResiduals(const Peak& peak) : peak_(peak) {
    set_num_residuals(static_cast<int>(peak.size()));
    mutable_parameter_block_sizes()->push_back(4);
  }
  bool Evaluate(const double* const* p, double* residuals, double** jacobians) const override {
    double* rows = jacobians ? jacobians[0] : nullptr;
    for (long i = 0; i < peak_.size(); ++i) {
      residuals[i] = peak_.residual(p[0], i, rows ? rows + 4 * i : nullptr);
    }
    return true;
  }

 private:
  const Peak& peak_;
};

void descend(benchmark::State& state, ceres::LineSearchDirectionType direction) {
  ceres::GradientProblemSolver::Options options;
  options.line_search_direction_type = direction;
  options.use_approximate_eigenvalue_bfgs_scaling = true;
  options.max_lbfgs_rank = 10;
  options.max_num_iterations = 10'000;
  options.gradient_tolerance = 1e-5;
  options.logging_type = ceres::SILENT;
  time_rosenbrock(state, [&] {
    auto x = rosenbrock_start(state.range(0));
    const ceres::GradientProblem problem(new Rosenbrock(static_cast<int>(x.size())));
    ceres::GradientProblemSolver::Summary summary;
    ceres::Solve(options, problem, x.data(), &summary);
    return x;
  });
}
BENCH_ROSENBROCK(descend, "Ceres BFGS", ceres::BFGS);
BENCH_ROSENBROCK(descend, "Ceres L-BFGS", ceres::LBFGS);

void fit(benchmark::State& state, ceres::LinearSolverType linear_solver) {
  const Peak peak(state.range(0));
  ceres::Solver::Options options;
  options.linear_solver_type = linear_solver;
  options.function_tolerance = 1e-8;
  options.logging_type = ceres::SILENT;
  time_peak(state, peak, [&] {
    auto p = Peak::start;
    ceres::Problem problem;
    problem.AddResidualBlock(new PeakResiduals(peak), nullptr, p.data());
    ceres::Solver::Summary summary;
    ceres::Solve(options, &problem, &summary);
    return p;
  });
}
BENCH_PEAK(fit, "Ceres, QR", ceres::DENSE_QR);
BENCH_PEAK(fit, "Ceres, Cholesky", ceres::DENSE_NORMAL_CHOLESKY);

}  // namespace
}  // namespace bench
