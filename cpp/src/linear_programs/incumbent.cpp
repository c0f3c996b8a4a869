#include "incumbent.hpp"

#include "linear.hpp"

namespace talweg::simplex {

Incumbent::Incumbent(const LinearProgram& original, const Reduction& reduction, Budget& budget,
                     double cutoff)
    : original_(original),
      reduction_(reduction),
      budget_(budget),
      limits_(limits_of(original)),
      units_(choose_units(original, Scaling::first_choice)),
      cutoff_(cutoff) {
  for (int j = 0; j < original.columns(); ++j) {
    // So that clamping leaves an integer whole, even beside a bound like 2.9999999999999996.
    if (!original.is_integer(j)) continue;
    limits_.lower[j] = std::ceil(limits_.lower[j] - 1e-9);
    limits_.upper[j] = std::floor(limits_.upper[j] + 1e-9);
  }
  const LinearProgram& reduced = reduction.program;
  for (int j = 0; j < reduced.columns(); ++j) {
    if (reduced.cost[j] != 0 && !reduced.is_integer(j)) return;
  }
  step_ = common_step(reduced.cost);
}

bool Incumbent::complete(Values& x) {
  LinearProgram fixed = original_;
  for (int j = 0; j < fixed.columns(); ++j) {
    if (fixed.is_integer(j)) fixed.lower[j] = fixed.upper[j] = x[j];
  }
  const auto rest = presolve(fixed, false, budget_.settings.primal_tolerance);
  if (!rest) return false;
  if (rest->kept.empty()) return true;
  const ProgramSolution solution = solve_linear(rest->program, budget_);
  undecided_ = solution.verdict.reason == Reason::numerical_trouble;
  if (solution.verdict.success()) x = rest->expanded(solution.x);
  return solution.verdict.success();
}

bool Incumbent::offer(const Values& reduced_point) {
  undecided_ = false;
  Values x = reduction_.expanded(reduced_point), activities;
  for (int j = 0; j < original_.columns(); ++j) {
    if (original_.is_integer(j)) x[j] = std::round(x[j]);
  }
  const Checker checker{original_, limits_, units_};
  const double tolerance = budget_.settings.primal_tolerance;
  Violation violation = checker.feasibility(x, {}, 1e-4 * tolerance, activities);
  if (!violation.tight) {
    if (!complete(x)) return false;
    violation = checker.feasibility(x, {}, tolerance, activities);
    undecided_ = !violation.acceptable;
    if (undecided_) return false;
  }
  const double objective = original_.objective(x);
  if (!std::isfinite(objective) ||
      (exists() ? objective >= best_.objective : objective > cutoff_)) {
    return false;
  }

  double magnitude = 0;
  for (int j = 0; j < original_.columns(); ++j) magnitude += std::fabs(original_.cost[j] * x[j]);
  const double rounding =
      1e-11 * magnitude + 1e-15 * std::fabs(objective) + 1e-9 * std::min(1.0, units_.cost);
  cutoff_ = objective - std::max(rounding, 0.999 * step_ - 100 * rounding);
  best_.x = std::move(x);
  best_.activities = std::move(activities);
  best_.objective = objective;
  violation_ = violation.largest;
  return true;
}

}  // namespace talweg::simplex
