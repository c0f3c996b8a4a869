// Checks that look at the whole run, where the tests at its last point can be deceived.
#pragma once

#include <optional>

#include "problem.hpp"

namespace talweg::constrained {

/// A failure, if a point that has passed the conditions for an optimum is none.
/// `first_magnitudes` are those of the rows at the start.
std::optional<Verdict> find_objection(Problem& problem, const Point& start,
                                      const Vector& first_magnitudes, const Point& end,
                                      const Monitor& monitor);

}  // namespace talweg::constrained
