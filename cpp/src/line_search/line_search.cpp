#include "talweg/line_search/line_search.hpp"

#include <algorithm>
#include <cmath>

#include "talweg/core/interrupt.hpp"

namespace talweg {
namespace {

constexpr double unknown = std::numeric_limits<double>::quiet_NaN();

// Each of these gives the minimizer of an interpolant, as a fraction of the way from a to b; NaN if
// there is none.

double secant_fraction(const LinePoint& a, const LinePoint& b) {
  return (b.slope - a.slope) * (b.step - a.step) > 0 ? a.slope / (a.slope - b.slope) : unknown;
}

double parabola_fraction(const LinePoint& a, const LinePoint& b) {
  const double linear = a.slope * (b.step - a.step), bend = b.value - a.value - linear;
  return bend > 0 ? -linear / (2 * bend) : unknown;
}

double cubic_fraction(const LinePoint& a, const LinePoint& b) {
  // In units of the linear decrease, so that nothing overflows: -t + p t^2 + q t^3.
  const double linear = -a.slope * (b.step - a.step);
  const double rise = (b.value - a.value) / linear, end_slope = -b.slope / a.slope;
  const double p = 3 * rise + 2 - end_slope, q = end_slope - 1 - 2 * rise;
  const double denominator = p + std::sqrt(p * p + 3 * q);
  return denominator > 0 ? 1 / denominator : unknown;
}

double best_fraction(const LinePoint& a, const LinePoint& b, double resolution) {
  if (!std::isfinite(b.value)) return unknown;
  if (!std::isfinite(b.slope)) return parabola_fraction(a, b);
  if (std::abs(b.value - a.value) <= 100 * resolution) return secant_fraction(a, b);
  return cubic_fraction(a, b);
}

double within(double fraction, double least, double most, double otherwise) {
  return std::isnan(fraction) ? otherwise : std::clamp(fraction, least, most);
}

// The least fraction to which a step is cut. It falls with each rejection, since a first trial can
// be wrong by many orders of magnitude.
double deepest_cut(int rejections) { return rejections < 3 ? 0.1 : rejections < 6 ? 0.01 : 1e-4; }

bool is_sufficient(const LineSearch& search, const LinePoint& origin, double step, double value) {
  return std::isfinite(value) && value < origin.value &&
         value <= origin.value + search.c1 * step * origin.slope;
}

// Whether rounding hides the change of value. Hager and Zhang's approximate Wolfe conditions (SIAM
// J. Optim. 16, 2005) then judge the step by its slope.
bool is_level(const LineSearch& search, const LinePoint& origin, double step, double value) {
  return search.trusts_slopes && std::abs(value - origin.value) <= 16 * search.resolution &&
         -step * origin.slope <= 1000 * search.resolution;
}

bool is_futile(const LineSearch& search, const LinePoint& origin, double width) {
  return width <= search.shortest ||
         (!search.trusts_slopes && -width * origin.slope <= search.resolution);
}

LineStep settle_for(Line& line, const LinePoint& origin, const LinePoint& best, double last_step,
                    bool satisfied) {
  if (!(best.value < origin.value) && !satisfied) return {};
  if (best.step != last_step && !std::isfinite(line.value(best.step))) return {};
  return {best.step, satisfied};
}

// Bracketing and zoom (Nocedal & Wright, 2nd ed., Algorithms 3.5 and 3.6) in one loop. `low` is the
// best point so far, and slopes down towards `high`.
LineStep wolfe(const LineSearch& search, Line& line, const LinePoint& origin, double step) {
  const bool strong = search.kind == LineSearch::Kind::strong_wolfe;
  LinePoint low = origin, high = origin, point = origin;
  bool bracketed = false;
  int rejections = 0;
  for (int trial = 0; trial < search.trials; ++trial) {
    if (trial > 0) poll_interrupt();
    const LinePoint previous = low;
    point = {step, line.value(step), unknown};
    const bool lower = is_sufficient(search, origin, step, point.value) && point.value < low.value;
    const bool promising = lower || is_level(search, origin, step, point.value);
    if (promising || (line.slope_is_free() && std::isfinite(point.value))) {
      point.slope = line.slope();
    }
    if (promising && std::isfinite(point.slope)) {
      const double steepest = -search.c2 * origin.slope;
      const bool flat = point.slope >= -steepest && (point.slope <= steepest || (lower && !strong));
      if (flat && line.acceptable()) return {step, true};
      if (point.slope * (bracketed ? high.step - low.step : 1) >= 0) high = low, bracketed = true;
      low = point;
    } else {
      if (promising) point.value = unknown;
      high = point, bracketed = true;
      ++rejections;
    }

    if (!bracketed) {
      if (step >= search.longest) return {step, false};
      const double most = trial < 3 ? 10 : 100;
      const double fraction = best_fraction(previous, low, search.resolution);
      step = previous.step + within(fraction > 1 ? fraction : unknown, 2, most, most / 2) *
                                 (low.step - previous.step);
      step = std::min(step, search.longest);
      continue;
    }
    const double width = std::abs(high.step - low.step);
    if (is_futile(search, origin, width) || width <= 1e-4 * search.c2 * low.step) break;
    const double least = low.step == 0 ? deepest_cut(rejections) : 0.1;
    const double blind = low.step == 0 ? 3 * least : 0.5;
    step = low.step + within(best_fraction(low, high, search.resolution), least, 0.8, blind) *
                          (high.step - low.step);
  }
  return settle_for(line, origin, low, point.step, false);
}

// Lewis and Overton, Math. Programming 141, 2013, Algorithm 4.6. Interpolation would home in on a
// kink, and a descent that lands on one kink after another jams.
LineStep bisect(const LineSearch& search, Line& line, const LinePoint& origin, double step) {
  LinePoint low = origin;
  double high = std::numeric_limits<double>::infinity(), last = 0;
  for (int trial = 0; trial < search.trials && high - low.step > search.shortest; ++trial) {
    poll_interrupt();
    LinePoint point{last = step, line.value(step), unknown};
    if (is_sufficient(search, origin, step, point.value)) point.slope = line.slope();
    if (!std::isfinite(point.slope)) {
      high = step;
    } else if (point.slope >= search.c2 * origin.slope || step >= search.longest) {
      return {step, point.slope >= search.c2 * origin.slope};
    } else {
      low = point;
    }
    step = std::isinf(high) ? std::min(2 * step, search.longest) : (low.step + high) / 2;
  }
  return settle_for(line, origin, low, last, false);
}

// Backtracks by interpolation, or by halves.
LineStep backtrack(const LineSearch& search, Line& line, const LinePoint& origin, double step,
                   bool by_halves) {
  for (int trial = 1; trial <= search.trials * (by_halves ? 4 : 1); ++trial) {
    const LinePoint point{step, line.value(step), unknown};
    const bool enough = by_halves ? std::isfinite(point.value) && point.value < origin.value
                                  : is_sufficient(search, origin, step, point.value);
    if (enough || is_level(search, origin, step, point.value)) {
      const double slope = line.slope();
      if (std::isfinite(slope) && (enough || slope < -0.9 * origin.slope)) return {step, true};
    }
    const double least = deepest_cut(trial);
    step *= by_halves ? 0.5 : within(best_fraction(origin, point, 0), least, 0.5, 3 * least);
    if (is_futile(search, origin, step)) break;
    poll_interrupt();
  }
  return {};
}

// Walks out by doubling, so as not to jump over the first minimum, and then finds the zero of the
// slope by safeguarded secants. Two secants that agree reveal a parabola, and go straight there.
LineStep exact(const LineSearch& search, Line& line, const LinePoint& origin, double step) {
  LinePoint low = origin, high = origin, point = origin;
  bool bracketed = false;
  double last_guess = unknown, last_move = std::numeric_limits<double>::infinity();
  const double flat = (search.trusts_slopes ? -1e-13 : -1e-8) * origin.slope;
  step /= 256;
  for (int trial = 0; trial < 4 * search.trials; ++trial) {
    poll_interrupt();
    const LinePoint previous = point;
    point = {step, line.value(step), unknown};
    if (std::isfinite(point.value)) point.slope = line.slope();
    const bool lower = point.value <= low.value + 16 * search.resolution;
    if (lower && std::abs(point.slope) <= flat) return {step, true};
    if (lower && point.slope < 0 && std::isfinite(point.slope)) {
      low = point;
    } else {
      high = point, bracketed = true;
    }

    const double guess = previous.step + secant_fraction(previous, point) * (step - previous.step);
    if (!bracketed) {
      if (step >= search.longest) return {step, false};
      const bool trusted = guess < 2 * step || std::abs(guess - last_guess) <= 1e-6 * guess;
      last_guess = guess;
      step = std::min(trusted ? guess : 2 * step, search.longest);
    } else if (guess > low.step && guess < high.step && std::abs(guess - step) < last_move / 2) {
      last_move = std::abs(guess - step);
      step = guess;
    } else {
      last_move = high.step - low.step;
      step = low.step + last_move / 2;
    }
    if (std::abs(step - point.step) <= std::max(search.shortest, 1e-13 * step)) break;
  }
  const bool ends_best = std::isfinite(point.slope) && point.value <= low.value;
  return settle_for(line, origin, ends_best ? point : low, point.step, false);
}

}  // namespace

LineStep LineSearch::operator()(Line& line, const LinePoint& origin, double first_trial) {
  const double step = std::min(first_trial, longest);
  switch (kind) {
    case Kind::strong_wolfe:
    case Kind::wolfe:
      return wolfe(*this, line, origin, step);
    case Kind::bisection:
      return bisect(*this, line, origin, step);
    case Kind::armijo:
      return backtrack(*this, line, origin, step, false);
    case Kind::exact:
      return exact(*this, line, origin, step);
    case Kind::fixed:
      if (!std::isfinite(line.value(step))) return {};
      return {step, true};
    case Kind::adaptive: {
      const double trial = remembered > 0 ? std::min(remembered, longest) : step;
      const LineStep found = backtrack(*this, line, origin, trial, true);
      remembered = 2 * found.step;
      return found;
    }
    case Kind::curvature: {
      // The bound holds at the origin only, so the step is halved if it fails further out.
      const double bound = line.curvature_bound();
      const double trial = bound > 0 ? std::min(-origin.slope / bound, longest) : step;
      return backtrack(*this, line, origin, trial, true);
    }
  }
  return {};
}

}  // namespace talweg
