// Convex quadratic programs, dense or sparse.
#pragma once

#include "talweg/constrained/sparse.hpp"
#include "talweg/core/monitor.hpp"

namespace talweg {

/// Minimize x'Qx/2 + c'x within limits on x and on A x. Q holds both triangles. `lower` and `upper`
/// list the variables first, and then the rows. A has a column per variable even if it has no rows.
struct QuadraticProgram {
  SparseEntries Q, A;
  Vector c, lower, upper;
};

enum class QuadraticMethod { automatic, active_set, interior_point };

struct QuadraticSettings {
  QuadraticMethod method = QuadraticMethod::automatic;
  /// For the relative residuals and the relative duality gap.
  double tolerance = 1e-9;
  Limits limits;
};

struct QuadraticSolution {
  Verdict verdict;
  QuadraticMethod method = QuadraticMethod::automatic;
  /// Empty if the program is infeasible, unbounded or not convex.
  Vector x;
  /// Q x + c is the sum of multiplier times normal; variables first, and then rows.
  Vector multipliers;
  double value = not_a_number;
  Index iterations = 0;
  /// The rows that cannot hold together, if the program is infeasible.
  std::vector<Index> conflict;
};

/// The most entries of Q and A, as dense matrices, that the active-set method takes.
inline constexpr Index max_dense_entries = 25'000'000;

/// The active-set method hands over to the interior-point method unless Q is positive definite and
/// its answer passes the checks.
QuadraticSolution solve_quadratic_program(const QuadraticProgram& program,
                                          const QuadraticSettings& settings = {});

}  // namespace talweg
