// A likelihood whose variance collapses onto an observation has no minimum, but a well that gets
// narrower than any method can follow. Its walls pass for noise, a kink or a curvature.
#include "probes.hpp"
#include "talweg/core/interrupt.hpp"

namespace talweg::minimization {
namespace {

constexpr double tiny_share = 1e-9;
constexpr Index most_probed_variables = 100;

// Steps in one variable at a time can land on the very number at the centre of the well.
double fall_along_axes(Run& run) {
  Vector x = run.at.x, steps = tiny_share * run.extent;
  for (Index i = 0; i < run.n; ++i) {
    if (x[i] != 0) steps[i] = std::min(steps[i], 0.3 * std::abs(x[i]));
  }
  double lowest = run.at.value;
  for (int sweep = 0, idle = 0; sweep < 1000 && idle < 40; ++sweep) {
    const double before = lowest;
    for (Index i = 0; i < run.n; ++i) {
      if (run.evaluations() + 2 > run.monitor.limits.evaluations) return run.at.value - lowest;
      poll_interrupt();
      const double centre = x[i];
      const double step = std::max(steps[i], 0.6 * epsilon * std::abs(centre));
      const auto lowers = [&](double move) {
        x[i] = std::clamp(centre + move, run.box.lower_at(i), run.box.upper_at(i));
        const double value = run.value(x);
        if (value < lowest) return lowest = value, true;
        x[i] = centre;
        return false;
      };
      steps[i] = std::min(step * (lowers(-step) || lowers(step) ? 4 : 0.25), 0.1 * run.extent[i]);
    }
    if (run.at.value - lowest > run.gained()) break;
    idle = before - lowest > 1e-4 * run.gained() ? 0 : idle + 1;
  }
  return run.at.value - lowest;
}

}  // namespace

std::optional<Verdict> needle_verdict(Run& run) {
  if (run.n > most_probed_variables || !(run.gained() > 1e-8 * std::abs(run.at.value)) ||
      run.evaluations() >= run.monitor.limits.evaluations) {
    return std::nullopt;
  }
  const auto relative_rise = [&](double share) {
    run.place(share, run.start - run.at.x, run.trial.x);
    return (run.value(run.trial.x) - run.at.value) / run.gained();
  };
  // Over so short a part of the way back, even a kink rises by a like part of the whole fall.
  const double rise = relative_rise(tiny_share);
  if (!(std::abs(rise) > 1e-5)) return std::nullopt;
  // Where the width has underflowed, the function can fall no further.
  const bool underflowed = rise > 1e100 && relative_rise(-tiny_share) > 1e100;
  if (!underflowed && fall_along_axes(run) <= 0.1 * run.gained()) return std::nullopt;
  return Verdict{
      Reason::unbounded,
      "The run has fallen into a singularity, where the function goes on improving in a well "
      "too narrow to follow. If a width or a variance is heading for zero, bound it, or start "
      "elsewhere."};
}

}  // namespace talweg::minimization
