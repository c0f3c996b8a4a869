// The steps that solvers are made of. The counter "units" is the number of steps in one pass.
#include "functions.hpp"
#include "linear_programs/dense_tableau.hpp"
#include "minimize/updates.hpp"
#include "talweg/core/thread_pool.hpp"
#include "talweg/derivatives/functor.hpp"
#include "talweg/least_squares/linear.hpp"
#include "talweg/minimize/minimize.hpp"

namespace bench {
namespace {

using namespace talweg;

void check(benchmark::State& state, bool right) {
  if (!right) state.SkipWithError("wrong answer");
}

// The first function of Moré and Thuente (ACM TOMS 20, 1994), from a trial that is far too long.
void line_search(benchmark::State& state, LineSearch::Kind kind) {
  struct Dip final : Line {
    double at = 0;
    double value(double step) override {
      at = step;
      return -at / (at * at + 2);
    }
    double slope() override { return (at * at - 2) / ((at * at + 2) * (at * at + 2)); }
  } line;
  LineSearch search{.kind = kind, .c1 = 1e-3, .c2 = 0.1};
  LineStep found;
  for (auto _ : state) found = search(line, {0, 0, -0.5}, 1000);
  check(state, found.satisfied && line.value(found.step) <= -0.5 * search.c1 * found.step);
}
BENCHMARK_CAPTURE(line_search, , LineSearch::Kind::strong_wolfe)->Name("Line search, strong Wolfe");
BENCHMARK_CAPTURE(line_search, , LineSearch::Kind::armijo)->Name("Line search, Armijo");

// The two passes over the inverse Hessian with which BFGS learns from a step.
void bfgs_update(benchmark::State& state) {
  const Index n = state.range(0);
  const Vector s = Vector::Random(n), y = s.cwiseProduct(Vector::LinSpaced(n, 1, 10));
  Matrix h = Matrix::Identity(n, n);
  Vector hy(n);
  for (auto _ : state) {
    update_routines().multiply(h.data(), n, y.data(), hy.data());
    const double sy = s.dot(y);
    hy = (0.5 * (1 + y.dot(hy) / sy) * s - hy) / sy;
    update_routines().update(h.data(), n, 1, s.data(), hy.data());
  }
  update_routines().multiply(h.data(), n, y.data(), hy.data());
  check(state, hy.isApprox(s, 1e-9));
}
BENCHMARK(bfgs_update)->Name("BFGS update/variables")->Arg(10)->Arg(100)->Arg(1000);

void nelder_mead_step(benchmark::State& state) {
  constexpr Index steps = 200;
  Rosenbrock objective(state.range(0));
  const Vector start = as_vector(rosenbrock_start(objective.size()));
  MinimizeOptions options;
  options.method = Method::nelder_mead;
  Minimum found;
  for (auto _ : state) {
    Monitor monitor;
    monitor.limits.iterations = steps;
    found = minimize(objective, start, options, {}, &monitor);
  }
  check(state, found.iterations == steps && found.value < objective.value(start));
  state.counters["units"] = steps;
}
BENCHMARK(nelder_mead_step)->Name("Nelder-Mead step/variables")->Arg(4)->Arg(20);

void linear_fit(benchmark::State& state, LinearMethod method) {
  set_thread_count(1);
  const Matrix a = Matrix::Random(state.range(0), 50);
  const Vector b = a.rowwise().sum();
  LinearSolution found;
  for (auto _ : state) found = solve_linear({strided(a), strided(b)}, method);
  check(state, found.x.size() == 50 && found.x.isOnes(1e-10));
}
BENCHMARK_CAPTURE(linear_fit, , LinearMethod::qr)
    ->Name("Least squares by QR, 50 columns/rows")
    ->Arg(1000)
    ->Arg(100'000);
BENCHMARK_CAPTURE(linear_fit, , LinearMethod::cholesky)
    ->Name("Least squares by Cholesky, 50 columns/rows")
    ->Arg(1000)
    ->Arg(100'000);

// Two pivots on one entry undo each other, so the tableau stays dense and bounded.
void tableau_pivot(benchmark::State& state) {
  const int rows = static_cast<int>(state.range(0)), columns = 2 * rows;
  const Vector entries = Vector::Random(rows * columns).array() + 2;
  const DenseRows blocks[] = {{entries.data(), rows}};
  LinearProgram program;
  program.matrix = from_dense(blocks, columns);
  program.cost.assign(columns, -1);
  program.lower.assign(columns, 0);
  program.upper.assign(columns, infinity);
  program.row_lower.assign(rows, -infinity);
  program.row_upper.assign(rows, 1);
  simplex::DenseTableau tableau(program, choose_units(program, simplex::Scaling::first_choice));
  const double before = tableau.column(1)[1];
  simplex::Values row(columns);
  for (auto _ : state) {
    for (int pivot = 0; pivot < 2; ++pivot) {
      tableau.read_row(0, row);
      tableau.exchange(0, 0, row);
    }
  }
  check(state, std::abs(tableau.column(1)[1] / before - 1) < 1e-6);
  state.counters["units"] = 2;
}
BENCHMARK(tableau_pivot)
    ->Name("Tableau pivot, twice as wide as high/rows")
    ->Arg(10)
    ->Arg(100)
    ->Arg(1000);

void time_gradient(benchmark::State& state, Objective&& objective) {
  const Vector x = Vector::Random(objective.size());
  Vector gradient, expected(x.size());
  for (auto _ : state) {
    benchmark::DoNotOptimize(objective.value_and_gradient(x, gradient));
    benchmark::ClobberMemory();
  }
  rosenbrock(x.data(), x.size(), expected.data());
  check(state, gradient.isApprox(expected));
}

void dual_gradient(benchmark::State& state) {
  time_gradient(state, FunctorObjective(state.range(0), [](auto x) {
                  typename decltype(x)::value_type sum = 0;
                  for (std::size_t i = 0; i + 1 < x.size(); ++i) {
                    const auto gap = x[i + 1] - x[i] * x[i];
                    sum += 100 * gap * gap + (1 - x[i]) * (1 - x[i]);
                  }
                  return sum;
                }));
}
BENCHMARK(dual_gradient)->Name("Rosenbrock's gradient by dual numbers/variables")->Arg(2)->Arg(10);

void hand_gradient(benchmark::State& state) { time_gradient(state, Rosenbrock(state.range(0))); }
BENCHMARK(hand_gradient)->Name("Rosenbrock's gradient by hand/variables")->Arg(2)->Arg(10);

}  // namespace
}  // namespace bench
