// Preconditioned conjugate gradients on a Hessian that is known only by its products.
#pragma once

#include <functional>

#include "talweg/core/types.hpp"

namespace talweg::minimization {

using LinearMap = std::function<void(const Vector&, Vector&)>;

struct KrylovSolution {
  Vector x;
  /// Whether the residual fell to its tolerance.
  bool solved = false;
  /// The direction without positive curvature that ended the iteration, if one did.
  Vector bend;
  /// The largest step length, which estimates by how much the preconditioner understates the
  /// inverse.
  double amplification = 0;
};

/// Stops when the norm of the residual times `weights` is within `tolerance`.
KrylovSolution conjugate_gradients(const LinearMap& hessian, const LinearMap& preconditioner,
                                   Vector residual, const Vector& weights, double tolerance,
                                   Index most_products);

}  // namespace talweg::minimization
