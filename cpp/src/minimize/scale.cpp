// Finds the units of the variables. A start of typical magnitude tells them; one that is zero, or
// too small to matter to f, does not, and the function's curvature is measured in its place.
#include <vector>

#include "run.hpp"
#include "talweg/core/interrupt.hpp"

namespace talweg::minimization {
namespace {

// Up to this many variables each get a scale of their own. More share one where they can, since
// accidents of the start would cost many iterations to unlearn.
constexpr Index few = 12;
// The most variables that are measured one by one.
constexpr std::size_t most_measured = 100;

// The slope and the second derivative of f, in magnitude and with `length` as the unit.
struct Differences {
  double length = 0, first = 0, second = 0;
};

// On the downhill side, where a descent would go too, unless the box leaves more room uphill.
Differences differences(Run& run, const Vector& direction, double length) {
  double forward = infinity, backward = infinity;
  for (Index i = 0; i < run.n && !run.box.empty(); ++i) {
    if (direction[i] == 0) continue;
    const double up = (run.box.upper[i] - run.at.x[i]) / direction[i];
    const double down = (run.box.lower[i] - run.at.x[i]) / direction[i];
    forward = std::min(forward, std::max(up, down));
    backward = std::min(backward, -std::min(up, down));
  }
  const auto change = [&](double step) {
    run.place(step, direction, run.trial.x);
    return run.value(run.trial.x) - run.at.value;
  };
  length = std::min(length, std::max(forward, backward) / 4);
  const double step = 2 * length < forward ? length : -length;
  const double close = change(step), distant = change(2 * step);
  return {length, std::abs(2 * close - distant / 2), std::abs(distant - 2 * close)};
}

// Finds a length over which the slope changes by about a tenth. If `level` is not zero, f must also
// change by no more than a few times that, and by enough to be clear of its rounding.
Differences measure(Run& run, const Vector& direction, double length, double level) {
  // Where other variables make f huge, its rounding hides this one over any sensible length.
  const double start = run.at.x.cwiseProduct(direction).cwiseAbs().maxCoeff();
  const double longest = start > 0 ? 100 * std::max(start, 1.0) : 1e14;
  Differences best;
  double too_short = 0, too_long = infinity;
  for (int round = 0; round < 16; ++round) {
    poll_interrupt();
    if (run.evaluations() + run.n + 3 > run.monitor.limits.evaluations) break;
    const Differences found = differences(run, direction, length);
    double factor = 1e-4;
    if (std::isfinite(found.first + found.second)) {
      // A variable may have no effect, or none until others have moved. What is seen is then
      // rounding, which does not grow with the step, and searching far could overflow f.
      const double change = found.first + found.second;
      const bool unseen = change <= 50 * epsilon * std::abs(run.at.value);
      if (unseen && too_long == infinity && best.length == 0 && length >= 0.01) break;
      if (too_short == best.length && too_short > 0 && found.length > 30 * too_short &&
          change < 0.1 * best.first * found.length / too_short && change < 1e-9 * level) {
        return {};
      }
      if (!unseen) best = found;
      factor = found.second > 0 ? 0.1 * found.first / found.second : infinity;
      // A function that has saturated looks like this however much too long the step is.
      if (factor < 0.2) factor = std::min(factor, 1e-3);
      if (level > 0) {
        const double clear = std::max(1e-12 * level, 1e-6 * std::abs(run.at.value));
        factor = std::max(factor, std::sqrt(clear / found.second));
        factor = std::min({factor, 10 * level / found.first, std::sqrt(level / found.second)});
      }
      if (factor >= 0.2 && factor <= 5) break;
      factor = std::clamp(factor, 1e-6, 1e5);
      // The rounds would not suffice to climb from a start such as 1e-300.
      if (unseen && round >= 3 && too_long == infinity && best.length == 0) {
        factor = std::max(factor, 1e-30 / found.length);
      }
    }
    if (factor > 1 && found.length < length) break;
    (factor > 1 ? too_short : too_long) = found.length;
    length = found.length * factor;
    if (length <= too_short || length >= too_long) length = std::sqrt(too_short * too_long);
    if (length > longest && too_short >= longest) return {};
    length = std::min(length, longest);
  }
  return best;
}

// Without a gradient, only a look tells a variable in small units from one that is nearly zero.
bool is_felt(Run& run, Index i, double level) {
  const double magnitude = std::abs(run.at.x[i]);
  if (magnitude > 1e-8 || run.fixed(i)) return true;
  if (run.evaluations() + run.n + 3 > run.monitor.limits.evaluations) return true;
  const Differences found = differences(run, Vector::Unit(run.n, i), 0.05 * magnitude);
  return !(found.first + found.second <= 1e-10 * level);
}

// The decrease that is on offer along the direction. This sets the scales, since
// f itself may be mostly a constant.
double on_offer(const Differences& found) {
  return found.first > 0 ? found.first * (found.first / found.second) : 0;
}

double near_level(double offer, double level) {
  return offer > 0 && level > 0 ? std::clamp(offer, 1e-10 * level, 100 * level)
                                : std::max(offer, level);
}

// The distance over which f changes by about `level`.
double reach(const Differences& found, double level) {
  return found.length * std::min(std::sqrt(level / found.second), 100 * level / found.first);
}

double median(std::vector<double> values) {
  if (values.empty()) return 0;
  const auto middle = values.begin() + std::ssize(values) / 2;
  std::nth_element(values.begin(), middle, values.end());
  return *middle;
}

double median_magnitude(const Vector& values) {
  std::vector<double> magnitudes;
  for (const double value : values) {
    if (value != 0) magnitudes.push_back(std::abs(value));
  }
  return median(std::move(magnitudes));
}

// One unit for all variables whose slopes are of one order. Returns the others.
std::vector<Index> share_scale(Run& run, const Vector& slopes, double level) {
  const double typical_slope = median_magnitude(slopes);
  const auto is_typical = [&](Index i) {
    return slopes[i] > 0.01 * typical_slope && slopes[i] < 100 * typical_slope;
  };
  double unit = median_magnitude(run.at.x);
  if (unit * slopes.sum() <= 1e-4 * level) {
    Vector direction = Vector::Zero(run.n);
    for (Index i = 0; i < run.n; ++i) {
      if (is_typical(i) && !run.held(i)) direction[i] = run.at.gradient[i] > 0 ? -1 : 1;
    }
    const Differences found =
        direction.isZero(0) ? Differences{} : measure(run, direction, 0.03, level);
    if (found.length > 0) unit = std::max(unit, reach(found, near_level(on_offer(found), level)));
  }
  if (!(unit > 0 && unit < infinity)) unit = 1;

  std::vector<Index> others;
  for (Index i = 0; i < run.n; ++i) {
    const double magnitude = std::abs(run.at.x[i]);
    run.scale[i] = std::max(unit * std::min(1.0, 100 * typical_slope / slopes[i]), magnitude / 10);
    if (typical_slope == 0) run.scale[i] = std::max(unit, magnitude);
    if (magnitude < 1e-3 * unit && !is_typical(i) && !run.fixed(i)) others.push_back(i);
  }
  return others;
}

// Measures each of `doubtful` alone. Where the other variables share a unit, it keeps that unless
// it is far off.
void measure_each(Run& run, const std::vector<Index>& doubtful, const Vector& slopes, double level,
                  double promised, bool shared) {
  Vector axis = Vector::Zero(run.n);
  const auto along = [&](Index i, double wanted) {
    axis[i] = run.at.gradient.size() > 0 && run.at.gradient[i] > 0 ? -1 : 1;
    const double guess = shared ? run.scale[i] : run.at.x[i] != 0 ? std::abs(run.at.x[i]) : 0.5;
    const Differences found = measure(run, axis, guess / 10, wanted);
    axis[i] = 0;
    return found;
  };
  if (level == 0) {
    Index steepest = doubtful.front();
    for (const Index i : doubtful) steepest = slopes[i] > slopes[steepest] ? i : steepest;
    level = 10 * along(steepest, 0).first;
    if (level == 0) level = 0.01;
  }

  std::vector<Differences> found;
  for (const Index i : doubtful) {
    promised = std::max(promised, on_offer(found.emplace_back(along(i, level))));
  }
  level = near_level(promised, level);
  for (std::size_t k = 0; k < doubtful.size(); ++k) {
    const Index i = doubtful[k];
    const double measured = reach(found[k], level);
    if (!(measured > 0 && measured < infinity)) continue;
    if (shared && measured < 300 * run.scale[i] && measured > run.scale[i] / 30) continue;
    run.scale[i] = std::max(std::abs(run.at.x[i]), std::min(measured, 1e6 * found[k].length));
  }
}

}  // namespace

void estimate_scale(Run& run) {
  const Vector& x = run.at.x;
  const bool has_gradient = run.at.gradient.size() > 0;
  const Vector slopes = has_gradient ? Vector(run.at.gradient.cwiseAbs()) : Vector::Zero(run.n);
  run.scale = (x.array() == 0).select(1.0, x.cwiseAbs());

  if (!run.options.textbook && std::isfinite(run.at.value)) {
    const double promised = slopes.cwiseProduct(x.cwiseAbs()).maxCoeff();
    const double level = std::max(std::abs(run.at.value), promised);
    const bool shared = has_gradient && run.n > few;
    std::vector<Index> doubtful;
    if (shared) {
      doubtful = share_scale(run, slopes, level);
    } else {
      for (Index i = 0; i < run.n; ++i) {
        const bool matters = x[i] != 0 && (has_gradient ? slopes[i] * std::abs(x[i]) > 1e-5 * level
                                                        : is_felt(run, i, level));
        if (!matters && !run.fixed(i)) doubtful.push_back(i);
      }
    }
    if (doubtful.size() > most_measured) doubtful.resize(run.n > 1000 ? 0 : most_measured);
    if (!doubtful.empty()) measure_each(run, doubtful, slopes, level, promised, shared);
  }

  for (Index i = 0; i < run.n && !run.box.empty(); ++i) {
    if (!run.fixed(i)) run.scale[i] = std::min(run.scale[i], run.box.upper[i] - run.box.lower[i]);
  }
  run.extent = run.scale.cwiseMax(x.cwiseAbs());
}

}  // namespace talweg::minimization
