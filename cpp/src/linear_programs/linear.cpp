#include "linear.hpp"

#include "ranging.hpp"
#include "simplex.hpp"

namespace talweg::simplex {
namespace {

// The variables that lie off their bounds at x are basic.
Basis basis_at(const Simplex& simplex, const Values& x) {
  const LinearProgram& program = simplex.tableau().program();
  const Limits& limits = simplex.limits();
  Values values(x), magnitudes(program.rows());
  values.resize(limits.lower.size());
  simplex_routines().multiply(view(program), x.data(), values.data() + x.size(), magnitudes.data());
  Basis basis(values.size(), Status::basic);
  for (std::size_t k = 0; k < values.size(); ++k) {
    const double margin = 1e-9 * (simplex.tableau().units().of[k] + std::fabs(values[k]));
    if (values[k] >= limits.upper[k] - margin) basis[k] = Status::at_upper;
    if (values[k] <= limits.lower[k] + margin) basis[k] = Status::at_lower;
  }
  return basis;
}

// A row with one entry is a bound in disguise. Those that the starting point breaks would each
// cost an iteration, and are settled at once. Returns multipliers if two such bounds contradict.
Values settle_single_rows(Simplex& simplex, double tolerance) {
  const LinearProgram& program = simplex.tableau().program();
  const SparseColumns& a = program.matrix;
  const int m = program.rows(), n = program.columns();
  if (std::ssize(a.rows) > std::ptrdiff_t{m - 1} * n + 1) return {};
  std::vector<int> lengths(m);
  for (const int row : a.rows) ++lengths[row];
  Basis basis;
  for (int j = 0; j < n; ++j) {
    // The tightest bound on each side, and the entry that sets it.
    double lower = program.lower[j], upper = program.upper[j];
    int below = -1, above = -1;
    for (int k = a.starts[j]; k < a.starts[j + 1]; ++k) {
      const int row = a.rows[k];
      if (lengths[row] > 1) continue;
      const double one = program.row_lower[row] / a.values[k];
      const double other = program.row_upper[row] / a.values[k];
      if (std::min(one, other) > lower) lower = std::min(one, other), below = k;
      if (std::max(one, other) < upper) upper = std::max(one, other), above = k;
    }
    if (lower - upper >
        tolerance * std::max({1.0, std::fabs(lower), simplex.tableau().units().of[j]})) {
      Values y(m);
      if (below >= 0) y[a.rows[below]] = 1 / a.values[below];
      if (above >= 0) y[a.rows[above]] = -1 / a.values[above];
      if (simplex.checker().lagrangian_bound(0, y, 0).value > 0) return y;
    }
    const double value = simplex.value(j);
    const int binding = value < lower ? below : value > upper ? above : -1;
    if (binding < 0 || lower > upper) continue;
    if (basis.empty()) basis = simplex.basis();
    basis[j] = Status::basic;
    const bool row_is_low = (value < lower) == (a.values[binding] > 0);
    basis[n + a.rows[binding]] = row_is_low ? Status::at_lower : Status::at_upper;
  }
  if (!basis.empty()) simplex.load(basis);
  return {};
}

// Stores the simplex method's answer if it is acceptable, and says whether it is also tight.
// Rows of small numbers get `leeway` times their usual share of the tolerance.
bool accept(const Simplex& simplex, const Budget& budget, ProgramSolution& accepted,
            double leeway = 1) {
  const ProgramSettings& settings = budget.settings;
  const Checker checker = simplex.checker();
  ProgramSolution found;
  found.x = simplex.point();
  found.row_duals = simplex.row_duals();
  const Violation primal = checker.feasibility(
      found.x, found.row_duals, leeway * settings.primal_tolerance, found.activities);
  const Violation dual =
      checker.optimality(found.x, found.row_duals, settings.dual_tolerance, found.reduced_costs);
  found.objective = checker.program.objective(found.x);
  if (!primal.acceptable || !dual.acceptable || !std::isfinite(found.objective)) return false;
  if (leeway > 1 && primal.largest > settings.primal_tolerance) return false;
  found.verdict = {
      Reason::optimal,
      formatted("Optimization terminated successfully. The constraints hold to %.1e "
                "and the optimality conditions to %.1e (tolerances %g and %g, plus "
                "rounding).",
                primal.largest, dual.largest, settings.primal_tolerance, settings.dual_tolerance)};
  if (settings.ranges && budget.counts_pivots) {
    found.cost_ranges = cost_ranges(simplex);
    found.side_ranges = side_ranges(simplex);
  }
  accepted = std::move(found);
  return primal.tight && dual.tight;
}

// Supplies and demands that were rounded to single precision do not quite balance. Such a program
// is infeasible by less than the tolerance, and its caller wants it solved.
void accept_if_nearly_feasible(Simplex& simplex, Values certificate, const Budget& budget,
                               ProgramSolution& accepted) {
  double weight = 0;
  for (const double multiplier : certificate) weight += std::fabs(multiplier);
  const double shortfall = simplex.checker().lagrangian_bound(0, certificate, 0).value;
  if (!(shortfall < budget.settings.primal_tolerance * weight)) return;
  simplex.loosen();
  if (simplex.solve() == Outcome::optimal) accept(simplex, budget, accepted, 100);
}

}  // namespace

ProgramSolution solve_linear(const LinearProgram& program, Budget& budget) {
  ProgramSolution solution;
  for (const Scaling scaling : {Scaling::first_choice, Scaling::second_choice}) {
    Simplex simplex(program, scaling, budget);
    const ProgramSettings& settings = budget.settings;
    if (!settings.start.empty() && budget.counts_pivots) {
      simplex.load(basis_at(simplex, settings.start));
    } else if (settings.presolve && scaling == Scaling::first_choice) {
      solution.certificate = settle_single_rows(simplex, settings.primal_tolerance);
      if (!solution.certificate.empty()) {
        solution.verdict.reason = Reason::infeasible;
        return solution;
      }
    }
    Outcome outcome = simplex.solve();
    for (int attempt = 0; outcome == Outcome::optimal; ++attempt) {
      if (accept(simplex, budget, solution) || attempt == 3) break;
      simplex.tighten();
      outcome = simplex.solve();
    }
    const bool refuted = outcome == Outcome::infeasible || outcome == Outcome::unbounded_ray;
    Values certificate = refuted ? simplex.certificate() : Values();
    if (outcome == Outcome::infeasible && !solution.verdict.success() && budget.counts_pivots) {
      accept_if_nearly_feasible(simplex, certificate, budget, solution);
    }
    // A ray that only stricter tolerances reveal is still a ray. But a point that met the
    // tolerances stands, even if the program is infeasible by less than those.
    if (outcome == Outcome::unbounded_ray ||
        (outcome == Outcome::infeasible && !solution.verdict.success())) {
      solution = {};
      solution.verdict.reason =
          outcome == Outcome::infeasible ? Reason::infeasible : Reason::unbounded;
      solution.certificate = std::move(certificate);
      return solution;
    }
    if (solution.verdict.success()) return solution;
    solution.x = simplex.point();
    simplex.checker().feasibility(solution.x, {}, 0, solution.activities);
    solution.activities.resize(program.rows());
    solution.objective = program.objective(solution.x);
    if (outcome == Outcome::stopped) {
      solution.verdict.reason = *budget.stop;
      break;
    }
  }
  return solution;
}

}  // namespace talweg::simplex
