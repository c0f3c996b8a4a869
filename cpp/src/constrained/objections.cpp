#include "objections.hpp"

#include <cmath>

#include "../core/needle.hpp"

namespace talweg::constrained {
namespace {

std::optional<Verdict> look_for_singularity(Problem& problem, const Point& start, const Point& end,
                                            const Monitor& monitor) {
  const Vector sizes = problem.sizes(end.x), violations = problem.violations(end.rows);
  const auto value_at = [&](Vector& x) { return problem.value(x); };
  const auto allows = [&](const Vector& x) {
    Point point{x};
    // Minus infinity leaves the rows known.
    problem.evaluate(point);
    return (problem.violations(point.rows).array() <= violations.array()).all();
  };
  // From outside the constraints, the objective may have risen, or hardly changed.
  const double fall = std::abs(start.value - end.value) + 1e-3 * std::abs(end.value);
  // Half of what is left, since `allows` evaluates again.
  const Index left = (monitor.limits.evaluations - problem.evaluations()) / 2;
  return needle_verdict({end.x, start.x, sizes, end.value, fall, left, value_at, allows});
}

/// Times a variable that has run off, the least size of another makes a term that hides violations.
bool hides_violation(const Problem& problem, const Vector& first_magnitudes, const Point& end) {
  if ((end.x.array().abs() <= 1e8 * problem.units().array()).all()) return false;
  const Vector terms = first_magnitudes + problem.magnitudes(end, end.x.cwiseAbs());
  return (problem.violations(end.rows).array() > 1e-3 * terms.array()).any();
}

/// Whether a variable that has run off leads lower yet, with those that have collapsed following.
bool falls_along_hyperbola(Problem& problem, const Point& end) {
  const Eigen::ArrayXd growth = end.x.array().abs() / problem.units().array();
  if ((growth <= 1e8).all()) return false;
  Point far{(growth > 1e8).select(4 * end.x, (growth < 1e-8).select(end.x / 4, end.x))};
  return problem.evaluate(far) && far.value < end.value - 0.1 * std::abs(end.value) &&
         (problem.violations(far.rows).array() <= problem.violations(end.rows).array()).all();
}

}  // namespace

std::optional<Verdict> find_objection(Problem& problem, const Point& start,
                                      const Vector& first_magnitudes, const Point& end,
                                      const Monitor& monitor) {
  if (hides_violation(problem, first_magnitudes, end)) {
    return Verdict{Reason::diverged,
                   "A variable has run off, and the constraints no longer hold. The least value "
                   "may never be reached: add a bound."};
  }
  if (falls_along_hyperbola(problem, end)) {
    return Verdict{Reason::not_attained,
                   "The objective goes on falling as a variable grows, so its least value is never "
                   "reached. Add a bound."};
  }
  return look_for_singularity(problem, start, end, monitor);
}

}  // namespace talweg::constrained
