#pragma once

#include <optional>

#include "scaling.hpp"

namespace talweg::simplex {

/// A program with the same optimum as another, and the way back to that one's variables.
struct Reduction {
  LinearProgram program;
  std::vector<int> kept;  ///< The original number of each column.
  Values fixed;           ///< By original column; zero for those that are kept.

  Values expanded(const Values& x) const;
};

/// Rounds the bounds of integers, and removes fixed variables. If `thorough`, also tightens bounds
/// and coefficients and removes redundant rows. Empty if no point is feasible.
std::optional<Reduction> presolve(const LinearProgram& program, bool thorough, double tolerance);

/// The largest number of which all the values are whole multiples, if they are short decimals or
/// simple fractions; otherwise zero.
double common_step(std::span<const double> values);

}  // namespace talweg::simplex
