// Finishes a run that has stalled on kinks, such as those of abs and max.
#pragma once

#include <optional>

#include "problem.hpp"

namespace talweg::constrained {

/// By the objective's values alone.
bool lies_on_kink(Problem& problem, const Point& point);

/// Moves `point`, and sets the multipliers if it succeeds. `weights` are those of the merit
/// function. Gives no verdict if it can neither improve the point nor show that it is stationary.
std::optional<Verdict> cross_kinks(Problem& problem, Point& point, Monitor& monitor, Vector weights,
                                   Vector& multipliers);

}  // namespace talweg::constrained
