// Chooses a method and finds a start that it can work from.
#include <stdexcept>
#include <string>

#include "../core/needle.hpp"
#include "direction.hpp"
#include "talweg/dense/algebra.hpp"

namespace talweg {
namespace {

using namespace minimization;
using Kind = LineSearch::Kind;

constexpr const char* method_names[] = {
    "auto",       "gradient-descent", "momentum", "CG",  "newton", "modified-newton",
    "Newton-CG",  "trust-exact",      "BFGS",     "DFP", "SR1",    "L-BFGS-B",
    "Nelder-Mead"};

// 800 MB for each matrix, of which a method holds a few.
constexpr Index most_dense_variables = 10'000;

void require(bool condition, const std::string& message) {
  if (!condition) throw std::invalid_argument(message);
}

bool is_first_order(Method method) {
  return method == Method::gradient_descent || method == Method::momentum ||
         method == Method::conjugate_gradient;
}

bool is_quasi_newton(Method method) {
  return method == Method::bfgs || method == Method::dfp || method == Method::sr1;
}

Method choose_method(const Objective& objective, const MinimizeOptions& options, const Box& box) {
  if (options.method != Method::automatic) {
    return box.empty() || takes_bounds(options.method) ? options.method : Method::lbfgsb;
  }
  // A dense matrix saves evaluations, until its own cost exceeds theirs. Each bound that is met
  // costs as much as an update.
  const bool costly = objective.execution() == Execution::interpreted;
  const Index most = !box.empty() ? 60 : costly || !objective.smooth() ? 500 : 200;
  const bool dense = objective.size() <= most || options.initial_matrix == InitialMatrix::given;
  return dense ? Method::bfgs : Method::lbfgsb;
}

LineSearch choose_search(const Objective& objective, const MinimizeOptions& options,
                         Method method) {
  LineSearch search;
  const bool newton = method == Method::newton || method == Method::modified_newton;
  if (options.line_search) {
    search.kind = *options.line_search;
  } else if (options.step && (method == Method::gradient_descent || method == Method::momentum)) {
    search.kind = Kind::fixed;
  } else if (newton && options.textbook) {
    search.kind = Kind::armijo;
  } else if (!objective.smooth() && !is_first_order(method) && !options.textbook) {
    // The slope jumps across a kink, and may never be small (Lewis and Overton, 2013).
    search.kind = Kind::wolfe;
  }
  // These two owe their merits to accurate searches.
  if (method == Method::conjugate_gradient || method == Method::dfp) search.c2 = 0.1;
  search.c1 = options.c1.value_or(search.c1);
  search.c2 = options.c2.value_or(search.c1 < search.c2 ? search.c2 : (1 + search.c1) / 2);
  search.trials = options.line_search_trials.value_or(search.trials);
  require(0 < search.c1 && search.c1 < search.c2 && search.c2 < 1,
          "'c1' and 'c2' do not satisfy '0 < c1 < c2 < 1'.");
  return search;
}

void check_input(const Objective& objective, const Vector& x0, const MinimizeOptions& options,
                 const Box& box, Method method) {
  const Index n = objective.size();
  require(n > 0 && x0.size() == n && x0.allFinite(), "x0 must hold one finite number per variable");
  require(box.empty() || (box.lower.size() == n && box.upper.size() == n &&
                          (box.lower.array() <= box.upper.array()).all()),
          "bounds must hold one ordered pair per variable");
  require(!options.step || (*options.step > 0 && *options.step < infinity),
          "step must be positive and finite");
  const bool light =
      is_first_order(method) || method == Method::lbfgsb || method == Method::newton_cg;
  if (!light && n > most_dense_variables) {
    throw std::invalid_argument(
        formatted("Method %s keeps a dense matrix, which would take %.1f GB of memory for %td "
                  "variables. It takes at most %td; use method='L-BFGS-B'.",
                  name_of(method), 8e-9 * static_cast<double>(n * n), n, most_dense_variables));
  }
  if (method == Method::lbfgsb) {
    require(options.memory >= 1 && options.memory <= 1000, "maxcor must be between 1 and 1000");
  }
  if (is_quasi_newton(method) && options.initial_matrix == InitialMatrix::given) {
    const Matrix& given = options.inverse_hessian;
    require(given.rows() == n && given.cols() == n, "hess_inv0 must be n by n, for n variables");
    require(Cholesky().factor(given), "'hess_inv0' matrix isn't positive definite.");
  }
  if (const Matrix& simplex = options.simplex.initial; simplex.size() > 0) {
    require(simplex.rows() == n + 1 && simplex.cols() == n && simplex.allFinite(),
            "initial_simplex must be a finite array of shape (n + 1, n), for n variables");
  }
}

Index default_iterations(Method method, Index n) {
  if (method == Method::gradient_descent || method == Method::momentum) return 100'000;
  if (method == Method::nelder_mead) return 5000 + 2000 * n;
  return (method == Method::lbfgsb || method == Method::conjugate_gradient ? 15'000 : 3000) +
         200 * std::min<Index>(n, 500);
}

// A start may sit exactly on a singularity: on a bound, or at zero. A point beside it will do.
void step_off_singularity(Run& run) {
  const Vector sizes = (run.at.x.array() == 0).select(1.0, run.at.x.cwiseAbs());
  Vector direction(run.n);
  for (const double length : {1e-8, -1e-8, 1e-3, -1e-3}) {
    for (Index i = 0; i < run.n; ++i) {
      const double x = run.at.x[i], lower = run.box.lower_at(i), upper = run.box.upper_at(i);
      const double side = x == lower ? 1 : x == upper ? -1 : std::copysign(1.0, length);
      direction[i] = side * std::abs(run.random()) * std::min(sizes[i], upper - lower);
    }
    run.place(std::abs(length), direction, run.trial.x);
    run.evaluate(run.trial);
    if (run.trial.usable()) return std::swap(run.at, run.trial);
  }
}

std::unique_ptr<Direction> make_direction(Run& run, Method method, const LineSearch& search) {
  // A step length that the user sets or adapts is meant for the variables as they are.
  const bool searches = search.kind != Kind::fixed && search.kind != Kind::curvature;
  const bool scaled = !run.options.textbook && searches && !run.options.step;
  if (is_first_order(method)) return first_order(run, method, scaled);
  if (is_quasi_newton(method)) return quasi_newton(run, method, scaled);
  if (method == Method::lbfgsb) return limited_memory(run, scaled);
  return second_order(run, method, scaled);
}

Verdict solve(Run& run, Minimum& minimum, const LineSearch& search) {
  const MinimizeOptions& options = run.options;
  const bool all_fixed = !run.box.empty() && run.box.lower == run.box.upper;
  if (minimum.method == Method::nelder_mead || all_fixed) {
    run.at.value = run.value(run.at.x);
  } else {
    run.evaluate(run.at);
    if (!run.at.usable() && !options.textbook) step_off_singularity(run);
  }
  if (all_fixed && std::isfinite(run.at.value)) {
    run.report(std::nullopt, nullptr);
    return {Reason::converged, "All independent variables were fixed by bounds."};
  }
  if (all_fixed || (minimum.method != Method::nelder_mead && !run.at.usable())) {
    run.report(std::nullopt, nullptr);
    return {
        Reason::not_finite,
        std::isfinite(run.at.value)
            ? "The gradient is NaN or infinite at the start. Start elsewhere, or try Nelder-Mead."
            : formatted("The function is %g at the start. Start where it is finite.",
                        run.sign * run.at.value)};
  }
  estimate_scale(run);
  run.begin();
  if (minimum.method == Method::nelder_mead) return nelder_mead(run, minimum);
  if (!run.analytic()) run.objective.set_scale(run.scale);

  return descend_and_recover(run, *make_direction(run, minimum.method, search), search, minimum);
}

Landing landing_of(Run& run) {
  const auto value_at = [&run](Vector& x) {
    run.box.clamp(x);
    return run.value(x);
  };
  const Index left = run.monitor.limits.evaluations - run.evaluations();
  return {run.at.x, run.start, run.extent, run.at.value, run.gained(), left, value_at};
}

// Lends the monitor a limit on iterations for the length of a run.
class DefaultLimit {
 public:
  explicit DefaultLimit(Limits& limits) : limits_(limits), given_(limits.iterations) {}
  ~DefaultLimit() { limits_.iterations = given_; }

  void set(Index iterations) {
    if (given_ == unlimited && limits_.evaluations == unlimited && limits_.seconds == infinity) {
      limits_.iterations = iterations;
    }
  }

 private:
  Limits& limits_;
  const Index given_;
};

}  // namespace

const char* name_of(Method method) { return method_names[static_cast<int>(method)]; }

Method method_named(std::string_view name) {
  for (int k = 0; k < std::ssize(method_names); ++k) {
    if (name == method_names[k]) return static_cast<Method>(k);
  }
  throw std::invalid_argument("Unknown method " + std::string(name));
}

bool takes_bounds(Method method) {
  return !is_first_order(method) && method != Method::sr1 && method != Method::newton_cg &&
         method != Method::trust_exact;
}

Minimum minimize(Objective& objective, const Vector& x0, const MinimizeOptions& options,
                 const Box& box, Monitor* monitor) {
  Minimum minimum;
  minimum.method = choose_method(objective, options, box);
  check_input(objective, x0, options, box, minimum.method);
  const LineSearch search = choose_search(objective, options, minimum.method);

  std::optional<Monitor> own;
  if (!monitor) monitor = &own.emplace();
  DefaultLimit limit(monitor->limits);
  // Small problems get room for a hand-over to Nelder-Mead.
  const Index n = x0.size();
  limit.set(monitor->iterations() + default_iterations(minimum.method, n) +
            (n <= most_handed_over ? 1000 * n : 0));

  const Matrix& simplex = options.simplex.initial;
  const bool from_simplex = minimum.method == Method::nelder_mead && simplex.size() > 0;
  Run run(objective, from_simplex ? Vector(simplex.row(0).transpose()) : x0, options, box,
          *monitor);
  minimum.verdict = solve(run, minimum, search);
  if (minimum.verdict.success() && !options.textbook) {
    if (auto verdict = needle_verdict(landing_of(run))) minimum.verdict = std::move(*verdict);
  }
  minimum.x = std::move(run.at.x);
  minimum.value = run.sign * run.at.value;
  minimum.gradient = run.sign * run.at.gradient;
  minimum.iterations = monitor->iterations();
  return minimum;
}

}  // namespace talweg
