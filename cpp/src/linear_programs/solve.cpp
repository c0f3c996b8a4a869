#include "talweg/linear_programs/solve.hpp"

#include <algorithm>
#include <stdexcept>

#include "branch_and_cut.hpp"
#include "linear.hpp"
#include "residue.hpp"

namespace talweg {
namespace {

using simplex::Budget;
using simplex::unbounded;
using simplex::Values;

void check_sizes(const LinearProgram& program, const ProgramSettings& settings) {
  const std::size_t n = program.cost.size(), m = program.row_lower.size();
  if (n == 0 || program.matrix.starts.size() != n + 1 || program.lower.size() != n ||
      program.upper.size() != n || program.row_upper.size() != m ||
      (!program.domains.empty() && program.domains.size() != n) ||
      (!settings.start.empty() && settings.start.size() != n)) {
    throw std::invalid_argument("the arrays of the program disagree in size");
  }
}

void check_matrix(const LinearProgram& program) {
  const SparseColumns& a = program.matrix;
  bool valid = a.starts.front() == 0 && std::is_sorted(a.starts.begin(), a.starts.end()) &&
               static_cast<std::size_t>(a.starts.back()) == a.rows.size() &&
               a.values.size() == a.rows.size();
  for (int j = 0; valid && j < program.columns(); ++j) {
    int previous = -1;
    for (int k = a.starts[j]; k < a.starts[j + 1]; ++k) {
      valid &= a.rows[k] > previous;
      previous = a.rows[k];
    }
    valid &= previous < program.rows();
  }
  if (!valid) {
    throw std::invalid_argument(
        "each column of the matrix must list rows of the program, in order");
  }
}

void check_tableau_fits(const LinearProgram& program) {
  const std::int64_t blocks = (program.rows() + simplex::block_size - 1) / simplex::block_size;
  if (blocks * simplex::block_size * program.columns() > largest_tableau) {
    throw std::invalid_argument("the program is too large for a dense tableau");
  }
}

void widen_huge_bounds(Values& lower, Values& upper) {
  for (double& bound : lower) bound = bound <= -infinite_bound ? -unbounded : bound;
  for (double& bound : upper) bound = bound >= infinite_bound ? unbounded : bound;
}

// Bounds that cross by a rounding error are made equal. Describes the first that cross by more.
std::string crossed_bounds(Values& lower, const Values& upper, const char* kind) {
  for (std::size_t k = 0; k < lower.size(); ++k) {
    const double excess = lower[k] - upper[k];
    if (excess <= 0) continue;
    if (!(excess < unbounded && excess <= 1e-14 * std::fabs(upper[k]))) {
      return formatted(
          "The problem is infeasible. No number lies within the bounds (%g, %g) of "
          "%s %zu.",
          lower[k], upper[k], kind, k);
    }
    lower[k] = upper[k];
  }
  return {};
}

// A variable that is zero or within [a, b] becomes one with a z <= x <= b z, for a new binary z.
// If b is huge, then a z <= x <= 2 a z for a whole z >= 0 says the same with no huge coefficient.
// Returns the variables' original bounds, which apply where z is not zero.
struct Switched {
  int variable, indicator;
  double lower, upper;
};

std::vector<Switched> add_indicators(LinearProgram& program) {
  std::vector<Switched> switched;
  const int n = program.columns(), m = program.rows();
  for (int j = 0; j < n; ++j) {
    Domain& domain = program.domains[j];
    if (domain != Domain::semi_continuous && domain != Domain::semi_integer) continue;
    domain = domain == Domain::semi_integer ? Domain::integer : Domain::continuous;
    double &lower = program.lower[j], &upper = program.upper[j];
    if (lower > upper || lower == unbounded || upper == -unbounded) lower = upper = 0;
    if (lower <= 0 && upper >= 0) continue;
    switched.push_back({j, n + static_cast<int>(switched.size()), lower, upper});
    (lower > 0 ? lower : upper) = 0;
  }
  if (switched.empty()) return switched;

  SparseColumns by_rows = program.matrix.transposed(m);
  for (const Switched& entry : switched) {
    const double sign = entry.lower > 0 ? 1 : -1;
    const double inner = sign > 0 ? entry.lower : -entry.upper;
    const double outer = sign > 0 ? entry.upper : -entry.lower;
    const bool is_huge = outer > 1e6 * inner;
    for (const double coefficient : {inner, is_huge ? 2 * inner : outer}) {
      by_rows.add(entry.variable, sign);
      by_rows.add(entry.indicator, -coefficient);
      by_rows.end_column();
    }
    program.row_lower.insert(program.row_lower.end(), {0, -unbounded});
    program.row_upper.insert(program.row_upper.end(), {unbounded, 0});
    program.cost.push_back(0);
    program.lower.push_back(0);
    program.upper.push_back(is_huge ? unbounded : 1);
    program.domains.push_back(Domain::integer);
  }
  program.matrix = by_rows.transposed(program.columns());
  return switched;
}

std::string explanation(const ProgramSolution& solution, bool has_integers) {
  const auto iterations = static_cast<long long>(solution.iterations);
  const std::string progress =
      !has_integers ? formatted("The point after %lld iterations is not optimal.", iterations)
      : solution.x.empty() ? "No feasible point was found."
                           : formatted("The best point has a relative gap of %.2g.", solution.gap);
  switch (solution.verdict.reason) {
    case Reason::infeasible:
      return solution.certificate.empty()
                 ? "The problem is infeasible. No point with the required whole numbers meets all "
                   "the constraints."
                 : "The problem is infeasible. The constraints with a nonzero weight in "
                   "`certificate` contradict each other or the bounds.";
    case Reason::unbounded:
      return "The problem is unbounded. The objective improves without end along `certificate`; a "
             "bound or a constraint may be missing.";
    case Reason::iteration_limit:
      return "Iteration limit reached. " + progress;
    case Reason::time_limit:
      return "Time limit reached. " + progress;
    case Reason::node_limit:
      return "Node limit reached. " + progress;
    case Reason::callback:
      return "The callback stopped the run. " + progress;
    case Reason::stalled:
      return "The problem was given up as too hard for the tableau. " + progress;
    default:
      return "Numerical difficulties encountered. No answer passed the check against the original "
             "problem; remove coefficients that are only rounding error, or try HiGHS.";
  }
}

ProgramSolution solve_either(const LinearProgram& program, Budget& budget) {
  return program.domains.empty() ? simplex::solve_linear(program, budget)
                                 : simplex::solve_integer(program, budget);
}

// Rounding residue in the matrix is ignored if that changes the answer's activities by no more than
// rounding. A whole row of it may be meant, in tiny units, so it is ignored only as a last resort.
ProgramSolution solve_as_meant(const LinearProgram& program, Budget& budget) {
  const auto cleaned_solution = [&](simplex::Residue kind) -> std::optional<ProgramSolution> {
    const auto cleaned = simplex::without_residue(program, kind);
    if (!cleaned) return {};
    ProgramSolution found = solve_either(*cleaned, budget);
    if (found.verdict.reason == Reason::unbounded) return found;
    if (found.x.empty() || found.verdict.reason == Reason::numerical_trouble) return {};
    if (!simplex::residue_is_harmless(program, found.x, found.activities)) return {};
    return found;
  };
  if (auto found = cleaned_solution(simplex::Residue::entries)) return std::move(*found);
  ProgramSolution solution = solve_either(program, budget);
  if (solution.verdict.reason != Reason::infeasible) return solution;
  return cleaned_solution(simplex::Residue::rows).value_or(std::move(solution));
}

// A ray shows that the objective is unbounded only if some point is feasible.
void confirm_unbounded(LinearProgram& program, Budget& budget, ProgramSolution& solution) {
  std::fill(program.cost.begin(), program.cost.end(), 0);
  ProgramSolution feasible = solve_as_meant(program, budget);
  if (feasible.verdict.success()) return;
  solution.verdict.reason = feasible.verdict.reason;
  solution.certificate = std::move(feasible.certificate);
}

}  // namespace

ProgramSolution solve_program(LinearProgram program, const ProgramSettings& settings) {
  check_sizes(program, settings);
  check_matrix(program);
  const std::size_t n = program.cost.size(), m = program.row_lower.size();
  widen_huge_bounds(program.lower, program.upper);
  widen_huge_bounds(program.row_lower, program.row_upper);
  const bool has_integers =
      std::ranges::any_of(program.domains, [](Domain d) { return d != Domain::continuous; });
  if (!has_integers) program.domains.clear();
  const auto switched = has_integers ? add_indicators(program) : std::vector<Switched>();
  check_tableau_fits(program);

  ProgramSolution solution;
  std::string crossed = crossed_bounds(program.lower, program.upper, "variable");
  if (crossed.empty()) crossed = crossed_bounds(program.row_lower, program.row_upper, "constraint");
  if (!crossed.empty()) {
    solution.verdict = {Reason::infeasible, std::move(crossed)};
    return solution;
  }

  Budget budget(settings);
  budget.counts_pivots = !has_integers;
  solution = solve_as_meant(program, budget);
  if (solution.verdict.reason == Reason::unbounded) confirm_unbounded(program, budget, solution);
  solution.iterations = budget.iterations;

  if (!switched.empty() && !solution.x.empty()) {
    for (const auto& [j, indicator, lower, upper] : switched) {
      solution.x[j] = solution.x[indicator] == 0 ? 0 : std::clamp(solution.x[j], lower, upper);
    }
    solution.x.resize(n);
    solution.activities.resize(m);
  }
  if (!solution.certificate.empty()) {
    Values& certificate = solution.certificate;
    certificate.resize(solution.verdict.reason == Reason::unbounded ? n : m);
    const double largest = simplex::largest_magnitude(certificate.data(), certificate.size());
    for (double& entry : certificate) entry = entry == 0 ? 0 : entry / largest;
  }
  if (!solution.verdict.success()) solution.verdict.message = explanation(solution, has_integers);
  return solution;
}

}  // namespace talweg
