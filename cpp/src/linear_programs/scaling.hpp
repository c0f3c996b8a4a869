// The simplex method sees a program of n columns and m rows as n + m bounded variables: the
// structural ones x, and then the logical ones r = Ax.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

#include "routines.hpp"
#include "talweg/linear_programs/program.hpp"

namespace talweg::simplex {

using Values = std::vector<double>;

inline constexpr double unbounded = std::numeric_limits<double>::infinity();

inline ColumnsView view(const LinearProgram& program) {
  const SparseColumns& a = program.matrix;
  return {a.starts.data(), a.rows.data(), a.values.data(), program.rows(), program.columns()};
}

inline double largest_magnitude(const double* values, std::size_t size) {
  double largest = 0;
  for (std::size_t i = 0; i < size; ++i) largest = std::max(largest, std::fabs(values[i]));
  return largest;
}

/// Bounds on variables, in the program's own units.
struct Limits {
  Values lower, upper;
};

/// Those of the structural and then the logical variables.
Limits limits_of(const LinearProgram& program);

/// What counts as one for each variable and for the objective. All are powers of two, so scaling
/// rounds nothing.
struct Units {
  Values of, inverse;
  double cost = 1;
};

/// The second choice is for another try at a program that the first left unsolved.
enum class Scaling { first_choice, second_choice };

Units choose_units(const LinearProgram& program, Scaling scaling);

/// The largest entry in each row of |A| diag(column_factors).
Values row_maxima(const LinearProgram& program, const Values& column_factors);

}  // namespace talweg::simplex
