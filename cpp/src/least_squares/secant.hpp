#pragma once

#include "linearizer.hpp"

namespace talweg {

/// Estimates the part of the Hessian that Gauss-Newton leaves out, which matters when the residuals
/// stay large (Dennis, Gay and Welsch, ACM TOMS 7, 1981). Their update needs both Jacobians at
/// once; this one takes the change of the gradient less the share of J'J.
class SecantCorrection {
 public:
  void forget() { known_ = trusted_ = false; }
  void distrust() { trusted_ = false; }
  void learn(const LinearModel& from, const LinearModel& to);

  /// Null unless it explained the last step clearly better than J'J alone.
  const Matrix* matrix() const { return trusted_ ? &matrix_ : nullptr; }

 private:
  bool known_ = false, trusted_ = false;
  Matrix matrix_;
  Vector s_, y_, unexplained_, explained_;
};

}  // namespace talweg
