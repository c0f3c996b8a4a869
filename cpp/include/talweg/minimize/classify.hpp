// The second-order test of a point.
#pragma once

#include "talweg/core/function.hpp"

namespace talweg {

enum class PointKind { minimum, maximum, saddle, degenerate, not_stationary };

struct Classification {
  PointKind kind;
  Vector gradient;
  /// Of the Hessian, in ascending order.
  Vector eigenvalues;
};

/// The point counts as stationary if a Newton step would move no variable by more than `tolerance`
/// times its magnitude, or times 1 if that is larger. Throws std::invalid_argument if the function
/// or its derivatives are not finite there.
Classification classify(Objective& objective, const Vector& x, double tolerance = 1e-5);

}  // namespace talweg
