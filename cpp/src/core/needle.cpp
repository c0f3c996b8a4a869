#include "needle.hpp"

#include <algorithm>
#include <cmath>

#include "talweg/core/interrupt.hpp"

namespace talweg {
namespace {

constexpr double tiny_share = 1e-9, rounding_share = 1e-13;
constexpr Index most_probed_variables = 100;

double counted_value(Landing& landing, Vector& x) {
  return landing.evaluations_left-- > 0 ? landing.value_at(x) : not_a_number;
}

// At this share of the way back to the start, and as a share of the whole fall.
double relative_rise(Landing& landing, double share) {
  Vector x = landing.x + share * (landing.start - landing.x);
  return (counted_value(landing, x) - landing.value) / landing.fall;
}

// Steps in one variable at a time can land on the very number at the centre of the well.
bool falls_along_axes(Landing& landing) {
  Vector x = landing.x, steps = tiny_share * landing.sizes;
  for (Index i = 0; i < x.size(); ++i) {
    if (x[i] != 0) steps[i] = std::min(steps[i], 0.3 * std::abs(x[i]));
  }
  double lowest = landing.value;
  for (int sweep = 0, idle = 0; sweep < 1000 && idle < 40; ++sweep) {
    const double before = lowest;
    for (Index i = 0; i < x.size(); ++i) {
      poll_interrupt();
      const double centre = x[i], step = std::max(steps[i], 0.6 * epsilon * std::abs(centre));
      const auto lowers = [&](double move) {
        x[i] = centre + move;
        const double value = counted_value(landing, x);
        if (value < lowest && landing.allows(x)) return lowest = value, true;
        x[i] = centre;
        return false;
      };
      const double growth = lowers(-step) || lowers(step) ? 4 : 0.25;
      steps[i] = std::min(growth * step, 0.1 * landing.sizes[i]);
    }
    if (landing.value - lowest > 0.1 * landing.fall) return true;
    idle = before - lowest > 1e-4 * landing.fall ? 0 : idle + 1;
  }
  return false;
}

}  // namespace

std::optional<Verdict> needle_verdict(Landing landing) {
  if (!(landing.fall > 1e-8 * std::abs(landing.value))) return std::nullopt;
  // Over so short a part of the way, even a kink rises by a like part of the fall.
  if (!(std::abs(relative_rise(landing, tiny_share)) > 1e-5)) return std::nullopt;
  // At a pole, or where the width has underflowed, there may be no lower number left to find.
  const bool as_narrow_as_rounding =
      relative_rise(landing, rounding_share) > 0.5 && relative_rise(landing, -rounding_share) > 0.5;
  if (as_narrow_as_rounding ||
      (landing.x.size() <= most_probed_variables && falls_along_axes(landing))) {
    return Verdict{Reason::unbounded,
                   "The run has fallen into a singularity, where the function goes on improving in "
                   "a well too narrow to follow. If a width, a variance or a distance is heading "
                   "for zero, bound it, or start elsewhere."};
  }
  return std::nullopt;
}

}  // namespace talweg
