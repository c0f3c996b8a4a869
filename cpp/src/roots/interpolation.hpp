// Estimates of a root from a few samples. Degenerate samples give NaN or infinity.
#pragma once

#include <array>
#include <cmath>

#include "talweg/core/univariate.hpp"

namespace talweg::interpolation {

inline double secant_step(Sample from, Sample to) { return (to.x - from.x) / (1 - to.f / from.f); }

/// Ridders (1979): the secant's root, once an exponential factor has straightened the samples.
inline double exponential(Sample a, Sample middle, Sample b) {
  const double t = middle.f / a.f;
  return middle.x + (middle.x - a.x) * t / std::sqrt(t * t - b.f / a.f);
}

/// Two Newton steps on the parabola, from whichever of a and b makes them monotone.
inline double quadratic(Sample a, Sample b, Sample d) {
  const double slope = (b.f - a.f) / (b.x - a.x);
  const double bend = ((d.f - b.f) / (d.x - b.x) - slope) / (d.x - a.x);
  double x = (bend > 0) == (a.f > 0) ? a.x : b.x;
  for (int round = 0; round < 2; ++round) {
    x -= (a.f + (slope + bend * (x - b.x)) * (x - a.x)) / (slope + bend * (2 * x - a.x - b.x));
  }
  return x;
}

/// The cubic that gives x in terms of f, in Lagrange's form.
inline double inverse_cubic(const std::array<Sample, 4>& samples) {
  double step = 0;
  for (int i = 1; i < 4; ++i) {
    double term = samples[i].x - samples[0].x;
    for (int j = 0; j < 4; ++j) {
      if (j != i) term *= samples[j].f / (samples[j].f - samples[i].f);
    }
    step += term;
  }
  return samples[0].x + step;
}

}  // namespace talweg::interpolation
