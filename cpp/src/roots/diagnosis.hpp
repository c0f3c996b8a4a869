// Judges a point of a system by probing the function around it. Each residual is held against how
// much its own equation varies, so no verdict depends on units.
#pragma once

#include "talweg/core/function.hpp"
#include "talweg/core/verdict.hpp"

namespace talweg::roots {

struct Iterate {
  Vector x, values;
};

/// A fixed, irregular sequence in [-1, 1], which no equation's coefficients are likely to cancel.
double scattered(Index k);

class Diagnosis {
 public:
  /// `sizes` holds the magnitude of each variable, and `origin` is where the search began.
  Diagnosis(VectorFunction& function, const Iterate& at, const Vector& origin, Vector sizes)
      : function_(function), at_(at), origin_(origin), sizes_(std::move(sizes)) {}

  /// The relative move in x that would account for the worst residual, from one evaluation at the
  /// relative distance `reach`. At a pole it is no less than `reach`; it is NaN if all is zero.
  double distance_to_root(double reach) const;

  /// Whether some residual is far smaller on both sides of x.
  bool at_pole() const;

  /// Whether the residuals are within the function's noise or rounding. `terms` holds the size of
  /// each equation's terms by its Jacobian, and `first_weights` the inverse of its size at the
  /// start.
  bool within_noise(Vector terms, const Vector& first_weights) const;

  /// Why no step helps at a point that is no root. `rows` weights the equations.
  Verdict explain_stall(const Matrix& jacobian, Source source, const Vector& rows) const;

 private:
  Vector direction() const;
  bool noise_explains(const Vector& along, const Vector& scale, const Vector& terms,
                      const Vector& first_weights) const;
  Vector values_at(const Vector& step) const;

  VectorFunction& function_;
  const Iterate& at_;
  const Vector& origin_;
  Vector sizes_;
};

}  // namespace talweg::roots
