// Dense, strictly convex quadratic programs.
#pragma once

#include <vector>

#include "talweg/core/types.hpp"

namespace talweg {

/// Minimize x'Hx/2 + g'x within limits on x and on `rows` x. Vectors with an entry per constraint
/// list the variables first, and then the rows.
struct DenseProgram {
  const Matrix& hessian;
  const Vector& gradient;
  const Matrix& rows;
  const Vector& lower;
  const Vector& upper;
  /// The typical magnitude of each variable, against which rounding is judged.
  const Vector& scale;
  /// Empty, or the price of violating each row by one unit, which makes the rows elastic.
  const Vector& prices;
  /// The relative accuracy of the rows. One that follows from others this closely is redundant.
  double accuracy = 1e-11;
};

/// The limit at which a constraint is held.
enum class Side : signed char { upper = -1, none = 0, lower = 1 };

struct ActiveSetSolution {
  enum class Status { solved, inconsistent, failed } status = Status::failed;
  Vector x;
  /// H x + g is the sum of multiplier times normal, so a lower limit has a positive one.
  Vector multipliers;
  std::vector<Side> sides;
  Index steps = 0;

  bool solved() const { return status == Status::solved; }
};

/// `guess` is empty, or the sides of a similar program's solution, which saves most of the work.
ActiveSetSolution solve_by_active_set(const DenseProgram& program,
                                      const std::vector<Side>& guess = {},
                                      Index max_steps = unlimited);

}  // namespace talweg
