#include "talweg/minimize/scalar.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "talweg/core/interrupt.hpp"
#include "talweg/core/univariate.hpp"

namespace talweg {
namespace {

using std::abs;

constexpr double golden_ratio = 1.618033988749895, golden_section = 2 - golden_ratio;
constexpr double root_epsilon = 1.4901161193847656e-8;

// From `at` to the vertex of the parabola through the three samples; not finite if there is none.
double step_to_vertex(Sample at, Sample a, Sample b) {
  const double to_a = a.x - at.x, to_b = b.x - at.x;
  const double slope_a = (a.f - at.f) / to_a, slope_b = (b.f - at.f) / to_b;
  return 0.5 * (to_a - (to_a - to_b) * (slope_a / (slope_a - slope_b)));
}

class ScalarSearch {
 public:
  ScalarSearch(Objective& function, const ScalarSettings& settings, Monitor& monitor)
      : f_(function, monitor), settings_(settings) {
    samples_.reserve(64);
  }

  ScalarResult solve(const std::vector<double>& start) {
    if (!(settings_.lower <= settings_.upper)) {
      throw std::invalid_argument("the bounds are out of order");
    }
    const bool newton = settings_.method == ScalarMethod::newton;
    const std::size_t points = start.size();
    if (newton ? points != 1 : bounded() ? points != 0 : points != 2 && points != 3) {
      throw std::invalid_argument("the number of starting points does not suit the method");
    }
    Verdict verdict = newton        ? follow_newton(start[0])
                      : bounded()   ? search_interval()
                      : points == 2 ? search_downhill(evaluate(start[0]), start[1])
                                    : search_bracket(start[0], start[1], start[2]);
    f_.start(best_);
    return {best_, std::move(verdict)};
  }

 private:
  bool bounded() const { return std::isfinite(settings_.lower) && std::isfinite(settings_.upper); }
  double inside(double x) const { return std::clamp(x, settings_.lower, settings_.upper); }

  // NaN becomes infinity, so that every comparison steps back from it.
  Sample evaluate(double x) {
    Sample sample = f_.at(x);
    if (std::isnan(sample.f)) sample.f = infinity;
    return samples_.emplace_back(sample);
  }

  // A narrow first interval far from zero shows that x matters on a finer scale than its size.
  double tolerance() const {
    const double x = abs(best_.x), near = std::min(x, 100 * span_);
    const double relative =
        settings_.relative_tolerance ? *settings_.relative_tolerance * x : root_epsilon * near;
    // A tolerance meant for ordinary units must not accept the whole of a tiny interval.
    const double shrink = settings_.textbook ? 1 : std::min(1.0, 10 * span_);
    const double absolute = settings_.absolute_tolerance
                                ? *settings_.absolute_tolerance * shrink / 3
                                : 1e-11 * std::min(1.0, span_);
    return std::max({relative + absolute, 2 * epsilon * x, 1e-30 * span_});
  }

  static Verdict nowhere_finite() {
    return {Reason::not_finite,
            "The function is NaN or infinite around the best point. Give a bracket or bounds "
            "within which it is defined."};
  }

  Verdict without_limit() const {
    return {Reason::unbounded, formatted("The function falls without limit: it is %.3g at x = "
                                         "%.6g. Check its sign, or give bounds.",
                                         best_.f, best_.x)};
  }

  Verdict search_bracket(double a, double b, double c) {
    if (a > c) std::swap(a, c);
    if (!(a < b && b < c)) {
      throw std::invalid_argument("a bracket (xa, xb, xc) must satisfy (xa < xb) and (xb < xc)");
    }
    lower_ = evaluate(a);
    best_ = evaluate(b);
    upper_ = evaluate(c);
    if (!(best_.f < lower_.f && best_.f < upper_.f)) {
      throw std::invalid_argument(formatted(
          "a bracket (xa, xb, xc) must satisfy (f(xb) < f(xa)) and (f(xb) < f(xc)), but the values "
          "are %g, %g and %g",
          lower_.f, best_.f, upper_.f));
    }
    return narrow();
  }

  Verdict search_interval() {
    lower_ = {settings_.lower, not_a_number};
    upper_ = {settings_.upper, not_a_number};
    const auto at_share = [&](double t) { return evaluate((1 - t) * lower_.x + t * upper_.x); };
    best_ = at_share(golden_section);
    if (lower_.x == upper_.x) return narrow();
    pending_ = at_share(1 - golden_section);
    if (pending_->f != best_.f) return narrow();
    // Equal values give no direction. Look for a way off the plateau on ever finer grids, and then
    // ever nearer to the bounds, one of which is often far too generous.
    bool varies = false;
    for (double cell = 0.5; cell > 1e-12; cell /= 2) {
      const double stride = cell >= 1.0 / 64 ? 2 * cell : 1 - 2 * cell;
      for (double share = cell; share < 1; share += stride) {
        poll_interrupt();
        const Sample sample = at_share(share);
        varies |= sample.f != best_.f;
        if (sample.f < best_.f) {
          const double width = upper_.x * cell - lower_.x * cell;
          if (share > cell) lower_ = {sample.x - width, not_a_number};
          if (share < 1 - cell) upper_ = {sample.x + width, not_a_number};
          best_ = sample;
          pending_.reset();
          return narrow();
        }
      }
    }
    if (best_.f == infinity) return nowhere_finite();
    if (varies) return narrow();
    return {
        Reason::no_bracket,
        formatted("The function is %.6g at every point tried. Give bounds within which it varies.",
                  best_.f)};
  }

  // Walks downhill with growing steps until the function rises, trying the vertex of a parabola
  // where that lies ahead (Press et al., Numerical Recipes, section 10.1).
  Verdict search_downhill(Sample a, double second) {
    best_ = evaluate(second);
    if (a.f < best_.f) std::swap(a, best_);
    if (a.f == best_.f && !leave_plateau(a)) {
      if (best_.f == infinity) return nowhere_finite();
      return {Reason::no_bracket,
              formatted("No lower value than %.6g was found on either side, and no rise. Give a "
                        "bracket or bounds where the function varies.",
                        best_.f)};
    }
    const double first_value = a.f < infinity ? a.f : best_.f;
    double next = best_.x + golden_ratio * (best_.x - a.x), gain = infinity;
    for (int level_steps = 0;;) {
      poll_interrupt();
      if (best_.f == -infinity) return without_limit();
      if (abs(next) > 1e100 * std::max(1.0, abs(second)) || !std::isfinite(next) ||
          level_steps == 4) {
        return never_rose(gain, first_value - best_.f, level_steps > 0);
      }
      const Sample c = evaluate(next);
      if (c.f > best_.f) return narrow_between(a, c);
      const double stride = c.x - best_.x, ahead = step_to_vertex(c, best_, a) / stride;
      next = c.x + stride * (ahead > 0.01 ? std::min(ahead, 109.0) : golden_ratio);
      if (c.f == best_.f || (ahead > -1 && ahead < 0)) {
        const Sample middle = evaluate(c.x + stride * (c.f == best_.f ? -0.5 : ahead));
        if (middle.f < c.f) return narrow_between(std::exchange(best_, middle), c);
        if (middle.f > best_.f) return narrow_between(a, middle);
      }
      if (c.f == best_.f) {
        ++level_steps;
      } else {
        gain = best_.f - c.f;
        a = std::exchange(best_, c);
      }
    }
  }

  // Given two equal values, looks between them and then ever further out for one that differs.
  bool leave_plateau(Sample& a) {
    const double middle = 0.5 * a.x + 0.5 * best_.x;
    double offset = 0;
    for (int tries = 0; tries < 60 && std::isfinite(middle + offset); ++tries) {
      poll_interrupt();
      const Sample sample = evaluate(middle + offset);
      if (sample.f != best_.f) {
        a = sample;
        if (a.f < best_.f) std::swap(a, best_);
        return true;
      }
      offset = tries == 0 ? best_.x - a.x : -2 * offset;
    }
    return false;
  }

  Verdict never_rose(double last_gain, double total_gain, bool level) const {
    if (last_gain <= 1e-6 * total_gain) {
      return {Reason::not_attained,
              formatted("The function levels off at %.6g as x runs to %.3g, and has no minimum on "
                        "that side. Give a bracket or bounds.",
                        best_.f, best_.x)};
    }
    if (!level) return without_limit();
    return {Reason::small_change, formatted("The function is level at its lowest value, %.6g, so "
                                            "the minimum is not unique.",
                                            best_.f)};
  }

  Verdict narrow_between(Sample a, Sample b) {
    lower_ = a.x < b.x ? a : b;
    upper_ = a.x < b.x ? b : a;
    return narrow();
  }

  // Brent, Algorithms for Minimization without Derivatives (1973), chapter 5. Without the parabolas
  // it is the golden-section search.
  Verdict narrow() {
    span_ = upper_.x - lower_.x;
    f_.start(best_);
    Sample second = best_, third = best_;
    double step = 0, older_step = 0;
    for (;;) {
      if (best_.f == -infinity) return without_limit();
      const double least = tolerance(), left = lower_.x - best_.x, right = upper_.x - best_.x;
      if (std::max(-left, right) <= 2 * least && !pending_) return examine();
      if (auto limit = f_.exhausted()) return *limit;

      const double wider = right > -left ? right : left;
      const double vertex = step_to_vertex(best_, second, third);
      if (settings_.method != ScalarMethod::golden && abs(older_step) > least &&
          abs(vertex) < 0.5 * abs(older_step) && vertex > left && vertex < right) {
        const bool crowds_end = std::min(vertex - left, right - vertex) < 2 * least;
        older_step = std::exchange(step, crowds_end ? std::copysign(least, wider) : vertex);
      } else {
        older_step = wider;
        step = golden_section * wider;
      }
      const Sample trial =
          pending_ ? *pending_
                   : evaluate(best_.x + std::copysign(std::max(abs(step), least), step));
      pending_.reset();

      const double before = best_.x;
      if (trial.f < best_.f) {
        (trial.x > best_.x ? lower_ : upper_) = best_;
        third = std::exchange(second, std::exchange(best_, trial));
      } else {
        (trial.x > best_.x ? upper_ : lower_) = trial;
        if (trial.f <= second.f || second.x == best_.x) {
          third = std::exchange(second, trial);
        } else if (trial.f <= third.f || third.x == best_.x || third.x == second.x) {
          third = trial;
        }
      }
      if (auto stop = f_.record(best_, abs(best_.x - before))) return *stop;
    }
  }

  Verdict examine() {
    if (best_.f == infinity || (lower_.f == infinity && upper_.f == infinity)) {
      return nowhere_finite();
    }
    if (at_pole()) {
      return {Reason::pole, formatted("The function falls to a pole at x = %.9g, and has no "
                                      "minimum there. Give bounds that leave this point out.",
                                      best_.x)};
    }
    return {Reason::small_bracket,
            formatted("A minimum lies within %.2g (tolerance %.2g).",
                      std::max(best_.x - lower_.x, upper_.x - best_.x), 2 * tolerance())};
  }

  // Towards a minimum each tenfold approach gains less than the last. Towards a pole it does not.
  bool at_pole() {
    const double width = upper_.x - lower_.x;
    if (width == 0 || 1e4 * width > span_) return false;
    const auto lowest_beyond = [&](double distance) {
      double lowest = infinity;
      for (const Sample& sample : samples_) {
        if (abs(sample.x - best_.x) >= distance) lowest = std::min(lowest, sample.f);
      }
      return lowest;
    };
    // Rounding and noise also leave the best value apart, but only by a sliver of the whole fall.
    const double close = std::fmax(lower_.f, upper_.f) - best_.f;
    if (!(close > 1e-3 * (lowest_beyond(0.1 * span_) - best_.f))) return false;
    double last_value = best_.f, last_gain = infinity;
    for (const double reach : {10 * width, 1e2 * width, 1e3 * width, 1e4 * width}) {
      double value = infinity;
      for (const double x : {best_.x - reach, best_.x + reach}) {
        if (x > settings_.lower && x < settings_.upper) value = std::min(value, evaluate(x).f);
      }
      const double gain = value - last_value;
      if (!(gain > 0 && gain < 1.1 * last_gain)) return false;
      last_value = value;
      last_gain = gain;
    }
    return true;
  }

  Verdict follow_newton(double x0) {
    best_ = evaluate(inside(x0));
    f_.start(best_);
    span_ = bounded() ? settings_.upper - settings_.lower : x0 != 0 ? abs(x0) : 1;
    while (std::isfinite(best_.f)) {
      const double slope = f_.slope(best_), curvature = f_.curvature(best_.x);
      const double step = slope == 0 ? 0 : inside(best_.x - slope / curvature) - best_.x;
      if (!std::isfinite(step) || (curvature <= 0 && !settings_.textbook)) break;
      if (auto limit = f_.exhausted()) return *limit;
      const Sample trial = evaluate(inside(best_.x + step));
      const bool gained = trial.f <= best_.f + 8 * epsilon * abs(best_.f);
      if (gained || (settings_.textbook && std::isfinite(trial.f))) {
        best_ = trial;
        if (auto stop = f_.record(best_, abs(step))) return *stop;
      } else if (abs(step) > tolerance()) {
        break;
      }
      if (abs(step) > tolerance()) continue;
      if (curvature >= 0 && rises_around()) {
        return {Reason::small_step,
                formatted("The last step was %.2g (tolerance %.2g).", abs(step), tolerance())};
      }
      if (!settings_.textbook) break;
      return {Reason::saddle,
              "The slope is zero, but the point is no minimum. Start elsewhere, or "
              "use Brent's method."};
    }
    if (settings_.textbook) {
      return {Reason::singular,
              "Newton's step is not defined, or leads to a value that is not "
              "finite. Start elsewhere, or use Brent's method."};
    }
    if (bounded()) return search_interval();
    return search_downhill(best_, best_.x + 0.1 * std::max(span_, abs(best_.x)));
  }

  bool rises_around() {
    const double reach = std::max(1e3 * tolerance(), 1e-4 * span_),
                 floor = best_.f - 8 * epsilon * abs(best_.f);
    return evaluate(inside(best_.x - reach)).f >= floor &&
           evaluate(inside(best_.x + reach)).f >= floor;
  }

  Univariate f_;
  const ScalarSettings& settings_;
  std::vector<Sample> samples_;
  /// The best point and the interval around it. An end that was not evaluated has the value NaN.
  Sample best_{}, lower_{}, upper_{};
  /// A point already evaluated, to serve as the next trial.
  std::optional<Sample> pending_;
  double span_ = 1;
};

}  // namespace

ScalarResult minimize_scalar(Objective& function, const std::vector<double>& start,
                             const ScalarSettings& settings, Monitor& monitor) {
  return ScalarSearch(function, settings, monitor).solve(start);
}

}  // namespace talweg
