#pragma once

#include <functional>

#include "talweg/core/types.hpp"

namespace talweg {

/// The cost of a residual r is scale^2 rho(z) / 2, where z = (r / scale)^2.
struct Loss {
  enum class Kind { linear, soft_l1, huber, cauchy, arctan, custom };

  Kind kind = Kind::linear;
  double scale = 1;
  /// Given z for all residuals, fills three columns with rho and its first two derivatives.
  std::function<void(const Vector& z, Matrix& rho)> custom;

  bool robust() const { return kind != Kind::linear; }

  /// Returns the cost of the residuals. Scaling the Jacobian's rows by `weights`, and putting
  /// `adjusted` in place of the residuals, gives a linear problem with that cost's gradient and
  /// curvature (Triggs et al., "Bundle adjustment", 2000, section 4.3). No row's curvature is taken
  /// to be less than `floor` times rho'; at 1 this is iterative reweighting.
  double apply(const double* residuals, Index rows, double floor, double* weights,
               double* adjusted) const;
};

}  // namespace talweg
