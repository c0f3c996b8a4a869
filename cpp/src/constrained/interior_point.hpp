// The interior-point method, and the measures of a quadratic program's answer.
#pragma once

#include "talweg/constrained/quadratic_program.hpp"

namespace talweg::quadratic {

Vector times(const SparseEntries& a, const Vector& x);
Vector transpose_times(const SparseEntries& a, const Vector& x);

/// The relative errors in the optimality conditions of an equilibrated program.
struct Residuals {
  double primal = infinity, dual = infinity, gap = infinity;

  double largest() const;
};

struct Candidate {
  Vector x, multipliers;
  Residuals residuals;
  Index iterations = 0;
};

/// Moves x into its bounds, and measures the residuals there.
Candidate assess(const QuadraticProgram& program, Vector x, Vector multipliers);

/// The best point found for an equilibrated program. Sets `limit` if the monitor ends the run.
Candidate solve_by_interior_point(const QuadraticProgram& program, double tolerance,
                                  Monitor& monitor, std::optional<Verdict>& limit);

}  // namespace talweg::quadratic
