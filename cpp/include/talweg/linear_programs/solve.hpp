#pragma once

#include <functional>
#include <limits>

#include "talweg/core/verdict.hpp"
#include "talweg/linear_programs/program.hpp"

namespace talweg {

/// The largest tableau that is allocated, in entries, with the rows counted in whole eights.
inline constexpr std::int64_t largest_tableau = 25'000'000;

struct ProgramSettings {
  static constexpr std::int64_t no_limit = std::numeric_limits<std::int64_t>::max();

  std::int64_t iterations = no_limit;  ///< Of a program without integers.
  std::int64_t nodes = no_limit;
  double seconds = std::numeric_limits<double>::infinity();
  double primal_tolerance = 1e-7, dual_tolerance = 1e-7;
  double relative_gap = 1e-6;
  bool presolve = true;
  bool ranges = false;
  /// A point from which to guess the first basis of a linear program, or empty.
  std::vector<double> start;
  /// Sees each iterate of a linear program and each better point of an integer program. The phase
  /// is 1 while the point is infeasible, and then 2. False ends the run.
  std::function<bool(std::int64_t iteration, int phase, const std::vector<double>& x)> observer;
  /// Asked once, when the program has proved hard. True ends the run as `stalled`.
  std::function<bool()> give_up;
};

/// Vectors that do not apply to the verdict are empty.
struct ProgramSolution {
  Verdict verdict;
  std::vector<double> x, activities;
  double objective = 0;
  /// The objective's derivatives by the active bound of each row and each variable.
  std::vector<double> row_duals, reduced_costs;
  /// Pairs (low, high) within which one cost or one right-hand side keeps the basis optimal.
  std::vector<double> cost_ranges, side_ranges;
  /// If infeasible: row multipliers y such that y'r > y'Ax for all r and x within their bounds.
  /// If unbounded: a direction that stays feasible and lowers the objective.
  std::vector<double> certificate;
  std::int64_t iterations = 0, nodes = 0;
  double dual_bound = 0, gap = 0;  ///< Of an integer program.
};

/// Solves by the simplex method on a dense tableau, with branch and cut if there are integers.
/// Throws std::invalid_argument if the program is malformed or exceeds `largest_tableau`.
ProgramSolution solve_program(LinearProgram program, const ProgramSettings& settings = {});

}  // namespace talweg
