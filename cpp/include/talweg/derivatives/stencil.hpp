// Samples of a function along one variable, and the derivatives of the polynomial through them.
#pragma once

#include <array>
#include <functional>

#include "talweg/core/types.hpp"

namespace talweg {

/// Writes a function's values at a point.
using Sampler = std::function<void(const Vector&, Vector&)>;

/// A function, the region where it may be sampled, and a point with its values.
struct Site {
  const Sampler& sample;
  const Box& box;
  const Vector& x;
  const Vector& values;
};

class Stencil {
 public:
  /// Call once for each site, before sampling there.
  void move_to(const Vector& x) { point_ = x; }

  /// Takes 1, 2 or 4 samples along variable j, `step` apart: on both sides where it can, else on
  /// one, else closer together. False if the variable is fixed or no finite samples were found.
  bool sample(const Site& site, Index j, double step, int count);

  /// The derivative of an order up to the number of samples, times step() to that order.
  void difference(int order, const Vector& centre, Vector& result) const;

  /// The factor by which difference() multiplies independent errors of the samples.
  double amplification(int order) const;

  /// The spacing that was used, which is negative if the samples lie below the point.
  double step() const { return offsets_[0]; }
  bool symmetric() const { return symmetric_; }

  /// Offsets run h, -h, 2h, -2h if symmetric, and otherwise h, 2h, 3h, 4h.
  double offset(int k) const { return offsets_[k]; }
  const Vector& values(int k) const { return values_[k]; }

 private:
  bool take(const Site& site, Index j, double step, bool symmetric);
  double weight(int order, int k) const;

  int count_ = 0;
  bool symmetric_ = false;
  std::array<double, 4> offsets_{};
  std::array<Vector, 4> values_;
  Vector point_;
};

/// The standard deviation of each output's noise, never less than its rounding. `spacing` is a
/// displacement over which the function is expected to be close to linear.
Vector estimate_noise(const Site& site, const Vector& spacing);

/// Leaves `stencil` with four samples along variable j, as far apart as they can be before the
/// difference of the given order (3 or 4) rises out of the noise. The search starts at `step`, and
/// keeps well within `scale` unless the function barely responds. False as for Stencil::sample.
bool fit_stencil(const Site& site, Index j, const Vector& noise, int order, double step,
                 double scale, Stencil& stencil);

/// The noise in the samples of a stencil of four, which may be far larger than at its centre.
void stencil_noise(const Site& site, Index j, const Vector& noise, const Stencil& stencil,
                   Vector& result);

/// Whether every value could have come from single precision.
bool fits_single_precision(const Vector& values);

}  // namespace talweg
