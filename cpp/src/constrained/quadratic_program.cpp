// Scales a quadratic program, chooses its method, and explains a failure.
#include "talweg/constrained/quadratic_program.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "interior_point.hpp"
#include "sparse_ldlt.hpp"
#include "talweg/constrained/dual_active_set.hpp"
#include "talweg/core/interrupt.hpp"

namespace talweg {
namespace {

using namespace quadratic;

// A run that can get no further is still accepted with residuals of this size.
constexpr double acceptable_residual = 1e-7;

void check_entries(const SparseEntries& matrix, const char* name) {
  for (const SparseEntry& entry : matrix.entries) {
    if (entry.row < 0 || entry.row >= matrix.rows || entry.column < 0 ||
        entry.column >= matrix.columns || !std::isfinite(entry.value)) {
      throw std::invalid_argument(
          formatted("%s has an entry that is not finite or lies outside its shape", name));
    }
  }
}

void check_program(const QuadraticProgram& program) {
  const Index n = program.c.size(), m = program.A.rows;
  if (n == 0 || !program.c.allFinite()) {
    throw std::invalid_argument("c must hold one finite number per variable");
  }
  if (program.Q.rows != n || program.Q.columns != n || m < 0 || program.A.columns != n) {
    throw std::invalid_argument("Q must be n by n and A must have n columns, for n entries in c");
  }
  if (program.lower.size() != n + m || program.upper.size() != n + m) {
    throw std::invalid_argument("lower and upper must have an entry per variable and per row of A");
  }
  check_entries(program.Q, "Q");
  check_entries(program.A, "A");
}

double power_of_two_near(double value) {
  return value > 0 && value < infinity ? std::ldexp(1.0, std::ilogb(value * std::sqrt(2.0))) : 1;
}

/// Zero if there are no values.
double median(std::vector<double> values) {
  if (values.empty()) return 0;
  const auto middle = values.begin() + values.size() / 2;
  std::nth_element(values.begin(), middle, values.end());
  return *middle;
}

/// The user's value of constraint k is units[k] times the scaled one, and likewise the objective.
struct Scaling {
  Vector units;
  double objective = 1;
};

/// A factor for each variable and row that brings the entries of Q and A near 1. The first passes
/// use geometric means, which undo any choice of units but can be misled by tiny entries. The last
/// use the largest entries (Ruiz, RAL-TR-2001-034, 2001).
Vector balance_entries(const QuadraticProgram& program, int geometric_passes) {
  const Index n = program.c.size(), m = program.A.rows;
  Vector factors = Vector::Ones(n + m);
  double weight = 1;
  for (int pass = 0; pass < geometric_passes + 6; ++pass) {
    poll_interrupt();
    Vector least = Vector::Constant(n + m, infinity), most = Vector::Zero(n + m);
    const auto see = [&](Index k, double size) {
      if (size > 0) least[k] = std::min(least[k], size), most[k] = std::max(most[k], size);
    };
    for (const auto& [i, j, value] : program.A.entries) {
      const double size = std::abs(value) * factors[n + i] * factors[j];
      see(j, size), see(n + i, size);
    }
    std::vector<double> curvatures;
    for (const auto& [i, j, value] : program.Q.entries) {
      if (i == j && value > 0) curvatures.push_back(value * factors[i] * factors[i]);
    }
    if (!curvatures.empty()) weight = 1 / median(std::move(curvatures));
    for (const auto& [i, j, value] : program.Q.entries) {
      if (i == j) see(i, weight * value * factors[i] * factors[i]);
    }
    for (Index k = 0; k < n + m; ++k) {
      if (most[k] == 0) continue;
      const double mean = std::sqrt(std::max(least[k], 1e-8 * most[k])) * std::sqrt(most[k]);
      factors[k] /= std::sqrt(pass < geometric_passes ? mean : most[k]);
    }
  }
  return factors;
}

/// A guess at the size of the solution in these units.
double likely_size(const QuadraticProgram& program, const Vector& units) {
  const Index n = program.c.size(), m = program.A.rows;
  // The limits that keep x from zero tell its size best; failing those, Q and c, or any limits.
  std::vector<double> forced, natural;
  for (Index k = 0; k < n + m; ++k) {
    const double distance = std::max(program.lower[k], -program.upper[k]);
    if (distance > 0) forced.push_back(distance / units[k]);
    for (const double limit : {program.lower[k], program.upper[k]}) {
      if (limit != 0 && std::abs(limit) < 1e19) natural.push_back(std::abs(limit) / units[k]);
    }
  }
  std::vector<double> free;
  Index curved = 0;
  for (const auto& [i, j, value] : program.Q.entries) {
    if (i != j || !(value > 0)) continue;
    ++curved;
    if (program.c[i] != 0) free.push_back(std::abs(program.c[i]) / value / units[i]);
  }
  if (!forced.empty()) return median(forced);
  const double by_limits = median(natural), by_objective = median(free);
  if (by_limits == 0) return by_objective;
  return by_objective > 0 && 2 * curved > n ? std::min(by_limits, by_objective) : by_limits;
}

/// Rescales the program by powers of two. `estimate` is empty, or the answer of an attempt that has
/// failed, and then the scaling is chosen another way.
Scaling equilibrate(QuadraticProgram& program, const Vector& estimate) {
  const Index n = program.c.size(), m = program.A.rows;
  Scaling scaling{balance_entries(program, estimate.size() ? 0 : 8).unaryExpr(&power_of_two_near)};
  Vector& units = scaling.units;
  units.tail(m) = units.tail(m).cwiseInverse();
  units *=
      power_of_two_near(estimate.size() ? estimate.cwiseQuotient(units.head(n)).cwiseAbs().mean()
                                        : likely_size(program, units));
  program.lower.array() /= units.array();
  program.upper.array() /= units.array();
  program.c.array() *= units.head(n).array();
  for (auto& [i, j, value] : program.A.entries) value *= units[j] / units[n + i];
  Vector slopes = program.c.cwiseAbs();
  for (auto& [i, j, value] : program.Q.entries) {
    value *= units[i] * units[j];
    if (i == j) slopes[i] += std::abs(value);
  }
  std::vector<double> nonzero;
  for (const double slope : slopes) {
    if (slope > 0) nonzero.push_back(slope);
  }
  scaling.objective = power_of_two_near(median(std::move(nonzero)));
  program.c /= scaling.objective;
  for (SparseEntry& entry : program.Q.entries) entry.value /= scaling.objective;
  return scaling;
}

/// Whether Q, without the fixed variables, is definite once its diagonal has grown by `margin`.
bool is_convex(const QuadraticProgram& program, double margin) {
  const Index n = program.c.size();
  SparseEntries free{n, n, {}};
  Vector diagonal = Vector::Zero(n), coupling = Vector::Zero(n);
  for (const SparseEntry& entry : program.Q.entries) {
    const auto [i, j, value] = entry;
    if (program.lower[i] == program.upper[i] || program.lower[j] == program.upper[j]) continue;
    (i == j ? diagonal : coupling)[i] += i == j ? value : std::abs(value);
    free.entries.push_back(entry);
  }
  for (Index i = 0; i < n; ++i) {
    if (diagonal[i] == 0 && coupling[i] == 0) diagonal[i] = 1;
    if (!(diagonal[i] > 0)) return false;
  }
  return SparseLdlt(free).factor((1 + margin) * diagonal);
}

/// A Q that was rounded to a few digits can be slightly indefinite. That does little harm if the
/// variables cannot run far along the offending directions.
bool is_convex_enough(const QuadraticProgram& program) {
  if (is_convex(program, 1e-9)) return true;
  for (const SparseEntry& entry : program.Q.entries) {
    if (std::isinf(program.upper[entry.row] - program.lower[entry.row])) return false;
  }
  return is_convex(program, 5e-5);
}

Matrix to_dense(const SparseEntries& sparse) {
  Matrix dense = Matrix::Zero(sparse.rows, sparse.columns);
  for (const auto& [i, j, value] : sparse.entries) dense(i, j) += value;
  return dense;
}

bool suits_active_set(const QuadraticProgram& program, const QuadraticSettings& settings) {
  if (settings.method == QuadraticMethod::interior_point) return false;
  const Index n = program.c.size(), entries = n * (n + program.A.rows);
  if (settings.method == QuadraticMethod::active_set) {
    if (entries <= max_dense_entries) return true;
    throw std::invalid_argument(
        formatted("The active-set method would need %td dense entries, and takes at most %td; use "
                  "the interior-point method",
                  entries, max_dense_entries));
  }
  const Index stored = static_cast<Index>(program.Q.entries.size() + program.A.entries.size());
  return entries <= 20'000 || (entries <= max_dense_entries && entries <= 5 * stored);
}

Candidate solve_densely(const QuadraticProgram& program, Index max_steps) {
  const Matrix Q = to_dense(program.Q), A = to_dense(program.A);
  const Vector scale = Vector::Ones(program.c.size()), hard;
  ActiveSetSolution found = solve_by_active_set(
      {Q, program.c, A, program.lower, program.upper, scale, hard}, {}, max_steps);
  if (!found.solved()) return {};
  Candidate candidate = assess(program, std::move(found.x), std::move(found.multipliers));
  candidate.iterations = found.steps;
  return candidate;
}

/// Solves one of the auxiliary programs below, which always have a solution.
Candidate solve_auxiliary(const QuadraticProgram& program, const Monitor& main) {
  Monitor monitor;
  monitor.limits.seconds = main.limits.seconds - main.elapsed_seconds();
  std::optional<Verdict> limit;
  return solve_by_interior_point(program, 1e-10, monitor, limit);
}

/// Minimizes the sum of the rows' violations, with two more variables per row. Its multipliers
/// single out the rows that conflict.
Candidate least_violation(const QuadraticProgram& program, const Monitor& monitor) {
  const Index n = program.c.size(), m = program.A.rows, size = n + 2 * m;
  QuadraticProgram elastic{{size, size, {}},
                           program.A,
                           Vector::Ones(size),
                           Vector::Zero(size + m),
                           Vector::Constant(size + m, infinity)};
  elastic.A.columns = size;
  for (int i = 0; i < m; ++i) {
    elastic.A.entries.push_back({i, static_cast<int>(n + i), 1});
    elastic.A.entries.push_back({i, static_cast<int>(n + m + i), -1});
  }
  elastic.c.head(n).setZero();
  elastic.lower.head(n) = program.lower.head(n);
  elastic.upper.head(n) = program.upper.head(n);
  elastic.lower.tail(m) = program.lower.tail(m);
  elastic.upper.tail(m) = program.upper.tail(m);
  return solve_auxiliary(elastic, monitor);
}

/// Whether there is a direction that no constraint blocks, with Q d = 0 and c'd < 0.
bool has_descending_ray(const QuadraticProgram& program, const Monitor& monitor) {
  const Index n = program.c.size(), m = program.A.rows;
  QuadraticProgram rays{
      {n, n, {}}, program.A, program.c, Vector::Zero(2 * n + m), Vector::Zero(2 * n + m)};
  rays.A.rows = m + n;
  Vector largest = Vector::Zero(n);
  for (const auto& [i, j, value] : program.Q.entries) {
    largest[i] = std::max(largest[i], std::abs(value));
  }
  for (const auto& [i, j, value] : program.Q.entries) {
    if (value != 0) rays.A.entries.push_back({static_cast<int>(m + i), j, value / largest[i]});
  }
  for (Index k = 0; k < n + m; ++k) {
    if (std::isinf(program.lower[k])) rays.lower[k] = k < n ? -1 : -infinity;
    if (std::isinf(program.upper[k])) rays.upper[k] = k < n ? 1 : infinity;
  }
  const Candidate ray = solve_auxiliary(rays, monitor);
  if (ray.residuals.primal > acceptable_residual || ray.x.cwiseAbs().maxCoeff() < 0.5) return false;
  return program.c.dot(ray.x) < -1e-7 * (1e-2 + program.c.cwiseAbs().dot(ray.x.cwiseAbs()));
}

/// Looks for the reason that a program has no solution.
std::optional<Verdict> diagnose(const QuadraticProgram& program, const Monitor& monitor,
                                std::vector<Index>& conflict) {
  const Index n = program.c.size(), m = program.A.rows;
  if (m > 0) {
    const Candidate nearest = least_violation(program, monitor);
    const double violation = nearest.x.tail(2 * m).sum();
    if (violation > 1e-8) {
      if (nearest.residuals.largest() > 1e-4) return std::nullopt;
      for (Index i = 0; i < m; ++i) {
        if (std::abs(nearest.multipliers[n + 2 * m + i]) > 1e-6) conflict.push_back(i);
      }
      return Verdict{Reason::infeasible,
                     formatted("The problem is infeasible: the least total violation is %.2g of "
                               "the rows' typical size (tolerance 1e-08).",
                               violation)};
    }
  }
  if (!has_descending_ray(program, monitor)) return std::nullopt;
  return Verdict{Reason::unbounded,
                 "The problem is unbounded: the objective falls for ever along a feasible "
                 "direction in which Q has no curvature. Look for a missing bound or constraint."};
}

std::optional<Verdict> crossed_limits(const QuadraticProgram& program,
                                      std::vector<Index>& conflict) {
  const Index n = program.c.size();
  for (Index k = 0; k < program.lower.size(); ++k) {
    const double lower = program.lower[k], upper = program.upper[k];
    if (lower <= upper && lower < infinity && upper > -infinity) continue;
    if (k >= n) conflict.push_back(k - n);
    return Verdict{Reason::infeasible,
                   formatted("The problem is infeasible: %s %td has the limits %g and %g.",
                             k < n ? "variable" : "row", k < n ? k : k - n, lower, upper)};
  }
  return std::nullopt;
}

Verdict judge(const Residuals& residuals, double tolerance) {
  const std::string figures = formatted(
      "the relative primal and dual residuals are %.1e and %.1e, and the relative gap is "
      "%.1e (tolerance %.1e).",
      residuals.primal, residuals.dual, residuals.gap, tolerance);
  if (residuals.largest() <= tolerance) return {Reason::optimal, "Optimal: " + figures};
  return {Reason::numerical_trouble,
          "No further progress: " + figures + " Look for nearly dependent constraints."};
}

struct Attempt {
  QuadraticSolution solution;
  double residual = infinity;
  /// Whether x is so small in the scaled units that the residuals say little about it.
  bool dwarfed = false;
};

Attempt attempt(QuadraticProgram program, const QuadraticSettings& settings, bool dense,
                const Vector& estimate, Monitor& monitor) {
  const Scaling scaling = equilibrate(program, estimate);
  QuadraticSolution solution;
  Candidate best = dense ? solve_densely(program, settings.limits.iterations) : Candidate{};
  solution.method = QuadraticMethod::active_set;
  solution.iterations = best.iterations;
  std::optional<Verdict> limit;
  if (!(best.residuals.largest() <= settings.tolerance)) {
    solution.method = QuadraticMethod::interior_point;
    if (estimate.size() == 0 && !is_convex_enough(program)) {
      solution.verdict = {Reason::not_convex,
                          "The problem is not convex: Q has a negative eigenvalue. Check its sign, "
                          "or use minimize to find a local minimum."};
      return {solution};
    }
    best = solve_by_interior_point(program, settings.tolerance, monitor, limit);
    solution.iterations = monitor.iterations();
  }
  const double residual = best.residuals.largest(), size = best.x.cwiseAbs().maxCoeff();
  const double tolerance = residual <= settings.tolerance
                               ? settings.tolerance
                               : std::max(settings.tolerance, acceptable_residual);
  solution.verdict = limit.value_or(judge(best.residuals, tolerance));
  // With a Q that is singular but for rounding, a point far out on a ray can pass for a solution.
  if (!limit && (!solution.verdict.success() || size > 1e7)) {
    if (const auto cause = diagnose(program, monitor, solution.conflict)) {
      solution.verdict = *cause;
      return {solution};
    }
  }
  solution.value = scaling.objective * best.x.dot(0.5 * times(program.Q, best.x) + program.c);
  solution.x = best.x.cwiseProduct(scaling.units.head(best.x.size()));
  solution.multipliers = scaling.objective * best.multipliers.cwiseQuotient(scaling.units);
  return {solution, residual, size > 0 && size < 1e-3};
}

}  // namespace

QuadraticSolution solve_quadratic_program(const QuadraticProgram& program,
                                          const QuadraticSettings& settings) {
  check_program(program);
  const bool dense = suits_active_set(program, settings);
  Attempt first;
  if (const auto crossed = crossed_limits(program, first.solution.conflict)) {
    first.solution.verdict = *crossed;
    return first.solution;
  }
  Monitor monitor;
  monitor.limits = settings.limits;
  first = attempt(program, settings, dense, {}, monitor);
  const Verdict& verdict = first.solution.verdict;
  const bool doubtful = verdict.success() ? first.dwarfed || first.residual > settings.tolerance
                                          : verdict.reason == Reason::numerical_trouble;
  if (!doubtful || !first.solution.x.allFinite()) return first.solution;
  const Attempt second = attempt(program, settings, dense, first.solution.x, monitor);
  const bool better = second.residual <= std::max(first.residual, settings.tolerance) ||
                      (!verdict.success() && second.solution.x.size() == 0);
  return better ? second.solution : first.solution;
}

}  // namespace talweg
