// Where a function changes formula, a kernel gives the derivative of the formula that holds at the
// very point, or the mean of both. Iterates land exactly on such a point only at a bound or at the
// start, and there a solver needs the slope of the function that it will meet when it moves.
#pragma once

#include <functional>

#include "talweg/core/types.hpp"

namespace talweg::kernel {

struct Tie {
  /// Gives the values and the Jacobian at another point, or false.
  std::function<bool(const Vector&, Vector&, Matrix&)> derive;
  const Box& box;
  const Vector& x;
};

/// Whether some variable that is not fixed is on a bound, or off it by next to nothing beside the
/// function's `margin`. Any further in, it may be a real estimate, whose derivative must stay
/// exact.
bool touches(const Box& box, const Vector& x, double margin);

/// Whether some variable has a value that a person might write down.
bool has_round_entry(const Vector& x);

/// Replaces the columns of the variables on bounds by their limits from inside. An entry that has
/// no limit, as that of x log x at zero, becomes NaN if `mendable`, and otherwise merely steep.
void look_inward(const Tie& tie, const Vector& values, Matrix& jacobian, bool mendable);

/// A floor, as in log(maximum(x, 1e-9)), makes a flat strip along a bound of zero. Replaces the
/// columns of the variables on such a bound by the derivatives just beyond it.
void look_past_floor(const Tie& tie, double margin, Matrix& jacobian);

/// A special case, such as `if b == 1`, leaves b out of some terms. Replaces a column by the
/// derivative that both sides agree on, if the column is zero or the function `singles_out` points.
void look_past_special_case(const Tie& tie, bool singles_out, Matrix& jacobian);

}  // namespace talweg::kernel
