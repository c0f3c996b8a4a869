// Alternates SQP's two phases, and reports on the point where they end.
#include "talweg/constrained/sqp.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <utility>

#include "descent.hpp"
#include "objections.hpp"
#include "talweg/dense/algebra.hpp"

namespace talweg {
namespace {

using namespace constrained;

void check_start_and_bounds(Index n, const Vector& start, const Box& bounds) {
  if (n == 0 || start.size() != n || !start.allFinite()) {
    throw std::invalid_argument("the start must hold one finite number per variable");
  }
  if (bounds.upper.size() != bounds.lower.size() || (!bounds.empty() && bounds.lower.size() != n) ||
      !(bounds.lower.array() <= bounds.upper.array()).all()) {
    throw std::invalid_argument("the bounds must hold one ordered pair per variable");
  }
}

/// A start on a bound is often where a logarithm or a quotient is undefined.
bool find_finite_start(Problem& problem, Point& point) {
  if (problem.evaluate(point) && problem.differentiate(point)) return true;
  for (const double share : {1e-6, 1e-2}) {
    Point inner{problem.inside(point.x, share)};
    if (inner.x == point.x || !problem.evaluate(inner) || !problem.differentiate(inner)) continue;
    point = std::move(inner);
    return true;
  }
  return false;
}

struct Outcome {
  Verdict verdict;
  Vector multipliers;
};

/// Gives no outcome if the point has become feasible. The violation may have local minima, so other
/// weights are tried before giving up, and then the `fallback` point, which that uses up.
std::optional<Outcome> restore(Problem& problem, Point& point, Monitor& monitor,
                               std::optional<Point>& fallback) {
  if (fallback && fallback->x == point.x) fallback.reset();
  Descent first(problem, point, monitor, Descent::Goal::feasibility);
  const std::optional<Verdict> verdict = first.run();
  if (!verdict) return std::nullopt;
  if (verdict->reason != Reason::infeasible) {
    return Outcome{*verdict, Vector::Zero(problem.n + problem.m)};
  }
  for (int attempt = 0; problem.has_curved_rows() && attempt < (fallback ? 2 : 1); ++attempt) {
    Point other = attempt == 0 ? point : *std::exchange(fallback, std::nullopt);
    Descent again(problem, other, monitor, Descent::Goal::feasibility);
    if (attempt == 0) again.emphasize_violated();
    const std::optional<Verdict> second = again.run();
    if (second && second->reason == Reason::callback) return Outcome{*second, first.multipliers()};
    if (second) continue;
    point = std::move(other);
    return std::nullopt;
  }
  // A start that is tiny may only stand for zero, and then no step so far was long enough to tell.
  if (const Vector units = problem.units(); problem.has_curved_rows() && units.minCoeff() < 1e-4) {
    problem.set_units(units.cwiseMax(1));
    Point other = point;
    const auto last = Descent(problem, other, monitor, Descent::Goal::feasibility).run();

    problem.set_units(units);
    if (last && last->reason == Reason::callback) return Outcome{*last, first.multipliers()};
    const Vector magnitudes = problem.magnitudes(other, problem.sizes(other.x));
    if (!last && (problem.violations(other.rows).array() <= 1e-6 * magnitudes.array()).all()) {
      point = std::move(other);
      return std::nullopt;
    }
  }
  return Outcome{*verdict, first.multipliers()};
}

Outcome alternate(Problem& problem, Point& point, Monitor& monitor, double tolerance) {
  constexpr int max_restorations = 12;

  std::optional<Point> fallback = point, incumbent;
  Vector least_weights = Vector::Zero(problem.m);
  Outcome outcome{{Reason::stalled,
                   "The run keeps losing the constraints, whose gradients may be dependent or "
                   "vanish at the solution. Try another start, or another formulation of them."},
                  Vector::Zero(problem.n + problem.m)};
  for (int round = 0; round < max_restorations; ++round) {
    Descent descent(problem, point, monitor, Descent::Goal::optimum, tolerance);
    descent.set_least_weights(least_weights);
    std::optional<Verdict> verdict = descent.run();
    if (descent.incumbent && (!incumbent || descent.incumbent->value < incumbent->value)) {
      incumbent = std::move(descent.incumbent);
    }
    if (verdict && verdict->reason != Reason::diverged) return {*verdict, descent.multipliers()};

    const Point lost = point;
    if (verdict) {
      if (!fallback && !incumbent) return {*verdict, outcome.multipliers};
      point = incumbent ? *incumbent : *fallback;
      if (!incumbent) fallback.reset();
    }
    if (auto failure = restore(problem, point, monitor, fallback)) {
      if (failure->verdict.reason != Reason::infeasible || !incumbent) return *failure;
      point = *incumbent;
    }

    // From now on, the place where the constraints were lost must look worse than this one.
    const Vector excess = problem.violations(lost.rows);
    const Vector magnitudes = problem.magnitudes(point, problem.sizes(point.x)).cwiseMax(1e-300);
    const double violation = excess.cwiseQuotient(magnitudes).sum();
    if (lost.value < point.value && violation > 1e-6) {
      const double price = 2 * (point.value - lost.value) / violation;
      least_weights =
          (excess.array() > 0)
              .select(least_weights.cwiseMax(price * magnitudes.cwiseInverse()), least_weights);
    }
  }
  if (incumbent) point = *incumbent;
  return outcome;
}

/// A degenerate point is a solution only if runs from beside it do no better.
Outcome confirm_by_restarts(Problem& problem, Point& point, Monitor& monitor, double tolerance,
                            Outcome outcome) {
  constexpr int max_restarts = 8, max_misses = 3;
  bool improved = false;
  for (int restart = 0, misses = 0; restart < max_restarts && misses < max_misses; ++restart) {
    Point other{problem.scatter(point.x, 0.01)};
    ++misses;
    if (!problem.evaluate(other) || !problem.differentiate(other)) continue;
    Outcome next = alternate(problem, other, monitor, tolerance);
    if (next.verdict.reason == Reason::callback) {
      point = std::move(other);
      return next;
    }
    // Where constraints touch, a violation within the tolerance moves x by its square root.
    const double margin = 1e-4 * point.gradient.cwiseAbs().dot(problem.sizes(point.x));
    const Vector magnitudes = problem.magnitudes(other, problem.sizes(other.x));
    const bool feasible =
        (problem.violations(other.rows).array() <= last_feasibility_tolerance * magnitudes.array())
            .all();
    if (feasible && std::abs(other.value - point.value) <= margin) return outcome;
    if (feasible && other.value < point.value) {
      point = std::move(other);
      outcome = std::move(next);
      if (!outcome.verdict.success() || !problem.is_degenerate(point, outcome.multipliers))
        return outcome;
      improved = true;
      misses = 0;
    }
    if (monitor.exhausted(problem.evaluations())) break;
  }
  if (improved) {
    outcome.verdict = {Reason::stalled,
                       "Runs from nearby starts end at different values, where the constraints' "
                       "gradients vanish or cancel. Write an equation as c(x) = 0, without abs "
                       "or a square around it, or try another start."};
  }
  return outcome;
}

void measure_residuals(const Problem& problem, const Point& point, ConstrainedSolution& solution) {
  const Index n = problem.n, m = problem.m;
  Vector residual = point.gradient - transpose_times(point.jacobian, solution.multipliers);
  for (Index i = 0; i < n; ++i) {
    const bool held = point.x[i] == (residual[i] > 0 ? problem.lower : problem.upper)[i];
    if (held) solution.bound_multipliers[i] = residual[i];
  }
  solution.stationarity = largest_entry(residual - solution.bound_multipliers);
  solution.violation = largest_entry(problem.violations(point.rows));
  solution.complementarity = 0;
  for (Index k = 0; k < n + m; ++k) {
    const double multiplier = k < n ? solution.bound_multipliers[k] : solution.multipliers[k - n];
    if (multiplier == 0 || problem.is_equation(k)) continue;
    const double limit = (multiplier > 0 ? problem.lower : problem.upper)[k];
    const double slack = (k < n ? point.x[k] : point.rows[k - n]) - limit;
    solution.complementarity = std::max(solution.complementarity, std::abs(multiplier * slack));
  }
  solution.row_tolerances =
      last_feasibility_tolerance * problem.magnitudes(point, problem.sizes(point.x));
}

}  // namespace

ConstrainedSolution minimize_sqp(Objective& objective, const std::vector<Constraint>& constraints,
                                 const Box& bounds, Vector start, Monitor& monitor,
                                 double tolerance) {
  check_start_and_bounds(objective.size(), start, bounds);
  Problem problem(objective, constraints, bounds);
  Point point{std::move(start)};
  const bool finite = find_finite_start(problem, point);
  monitor.start(
      {point.x, point.value, problem.evaluations(), 0, finite ? &point.gradient : nullptr});
  ConstrainedSolution solution;
  solution.multipliers.setZero(problem.m);
  solution.bound_multipliers.setZero(problem.n);
  solution.row_tolerances.setZero(problem.m);
  if (finite) {
    problem.choose_units(point);
    const Point first{point.x, point.value};
    const Vector first_magnitudes = problem.magnitudes(point, problem.sizes(point.x));
    Outcome outcome = alternate(problem, point, monitor, tolerance);
    if (outcome.verdict.success() && problem.is_degenerate(point, outcome.multipliers)) {
      outcome = confirm_by_restarts(problem, point, monitor, tolerance, std::move(outcome));
    }
    if (outcome.verdict.success()) {
      outcome.verdict = find_objection(problem, first, first_magnitudes, point, monitor)
                            .value_or(outcome.verdict);
    }
    solution.verdict = std::move(outcome.verdict);
    solution.multipliers = outcome.multipliers.tail(problem.m);
    solution.bound_multipliers = outcome.multipliers.head(problem.n);
    measure_residuals(problem, point, solution);
  } else {
    const char* culprit = !std::isfinite(point.value) ? "The objective"
                          : !point.rows.allFinite()   ? "A constraint"
                                                      : "A derivative";
    solution.verdict = {Reason::not_finite,
                        formatted("%s is not finite at the start. Start elsewhere.", culprit)};
    point.gradient.setConstant(problem.n, not_a_number);
  }
  if (solution.verdict.reason == Reason::infeasible) {
    solution.verdict.message = formatted(
        "The constraints are incompatible: no step from here lowers their violation, "
        "which is %.3g. If they are not convex, another start may satisfy them.",
        solution.violation);
  }
  solution.x = std::move(point.x);
  solution.value = point.value;
  solution.rows = Problem::true_rows(point.rows);
  solution.gradient = std::move(point.gradient);
  return solution;
}

}  // namespace talweg
