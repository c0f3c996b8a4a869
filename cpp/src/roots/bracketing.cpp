// The methods that narrow a change of sign, and the test that tells a root from a pole or a jump.
#include <algorithm>
#include <cmath>
#include <utility>

#include "interpolation.hpp"
#include "talweg/core/interrupt.hpp"
#include "talweg/core/univariate.hpp"
#include "talweg/roots/scalar.hpp"

namespace talweg {
namespace {

using std::abs;

bool same_sign(Sample a, Sample b) { return (a.f < 0) == (b.f < 0); }

class Bracket {
 public:
  Bracket(Objective& function, const BracketSettings& settings, Monitor& monitor)
      : f_(function, monitor), settings_(settings) {
    samples_.reserve(64);
  }

  ScalarResult solve(double a, double b) {
    span_ = abs(b - a);
    absolute_ =
        settings_.absolute_tolerance.value_or(2e-12 * std::min(1.0, std::max(abs(a), abs(b))));
    best_ = evaluate(a);
    f_.start(best_);
    if (std::isnan(best_.f)) return undefined(best_);
    other_ = evaluate(b);
    if (std::isnan(other_.f)) return undefined(other_);
    order_ends();
    if (best_.f != 0 && same_sign(best_, other_)) {
      return {best_,
              {Reason::no_bracket,
               formatted("f(a) and f(b) must have different signs, but f(%g) = %g and f(%g) = %g",
                         a, samples_[0].f, b, samples_[1].f)}};
    }
    if (auto failure = narrow()) return *failure;
    return examine();
  }

 private:
  Sample evaluate(double x) { return samples_.emplace_back(f_.at(x)); }
  double width() const { return abs(other_.x - best_.x); }
  double between(double share) const { return (1 - share) * best_.x + share * other_.x; }

  // By default, a root that is known not to be zero gets its digits however small it is.
  double tolerance() const {
    const bool spans_zero = std::min(best_.x, other_.x) < 0 && std::max(best_.x, other_.x) > 0;
    const double absolute = settings_.absolute_tolerance || spans_zero
                                ? absolute_
                                : std::clamp(1e-8 * abs(best_.x), 1e-15 * absolute_, absolute_);
    return absolute + settings_.relative_tolerance * abs(best_.x);
  }

  bool divisible() const {
    const double middle = between(0.5);
    return middle != best_.x && middle != other_.x;
  }

  void order_ends() {
    if (abs(other_.f) < abs(best_.f)) std::swap(best_, other_);
  }

  void replace_end(Sample point) {
    if (!same_sign(point, best_)) other_ = best_;
    best_ = point;
    order_ends();
  }

  static ScalarResult undefined(Sample point) {
    return {point, {Reason::not_finite, formatted("The function is NaN at x = %g.", point.x)}};
  }

  // A function may be undefined at single points, as sin(x)/x is, so NaN gets a few more tries.
  Sample evaluate_near(double x) {
    Sample point = evaluate(x);
    for (const double share : {0.4, 0.6, 0.1, 0.9}) {
      if (std::isnan(point.f)) point = evaluate(between(share));
    }
    return point;
  }

  bool unfinished() const {
    return !std::isnan(latest_.f) && best_.f != 0 && width() >= tolerance() && divisible();
  }

  std::optional<ScalarResult> narrow() {
    Sample previous = other_;
    double step = other_.x - best_.x, older_step = step, last_x = samples_[0].x;
    while (unfinished()) {
      if (auto limit = f_.exhausted()) return ScalarResult{best_, *limit};
      const Sample from = best_;
      if (settings_.method == BracketMethod::bisection) {
        cut(between(0.5));
      } else if (settings_.method == BracketMethod::ridders) {
        ridders_cuts();
      } else if (settings_.method == BracketMethod::toms748) {
        toms748_cuts();
      } else {
        cut(brent_point(previous, step, older_step));
        if (!same_sign(latest_, from)) step = older_step = latest_.x - from.x;
        previous = best_.x == latest_.x ? from : latest_;
      }
      if (std::isnan(latest_.f)) return undefined(latest_);
      if (auto stop = f_.record(latest_, abs(latest_.x - last_x)))
        return ScalarResult{best_, *stop};
      last_x = latest_.x;
    }
    return std::nullopt;
  }

  void cut(double x) {
    latest_ = evaluate_near(x);
    if (std::isnan(latest_.f)) return;
    dropped_[1] = std::exchange(dropped_[0], same_sign(latest_, best_) ? best_ : other_);
    replace_end(latest_);
  }

  // Cuts at an estimate of the root, far enough from the ends for the bracket to close on it.
  void cut_near(double x) {
    if (!unfinished()) return;
    const double low = std::min(best_.x, other_.x), high = std::max(best_.x, other_.x);
    const double margin = 0.5 * tolerance();
    x = std::min(std::max(x, low + margin), high - margin);
    cut(x > low && x < high ? x : between(0.5));
  }

  void ridders_cuts() {
    const Sample a = best_, b = other_;
    cut(between(0.5));
    cut_near(interpolation::exponential(a, latest_, b));
  }

  // Alefeld, Potra and Shi, ACM TOMS 21 (1995), Algorithm 4.1: interpolate, overshoot with a double
  // secant step to move the far end, and bisect unless the bracket has halved.
  void toms748_cuts() {
    const auto secant = [&] { return interpolation::secant_step(best_, other_); };
    if (std::isnan(dropped_[0].x)) return cut_near(best_.x + secant());
    const double first_width = width();
    const double cubic = interpolation::inverse_cubic({best_, other_, dropped_[0], dropped_[1]});
    const double share = (cubic - best_.x) / (other_.x - best_.x);
    cut_near(share >= 0 && share < 1 ? cubic
                                     : interpolation::quadratic(best_, other_, dropped_[0]));
    const double stride = 2 * secant();
    cut_near(abs(stride) <= 0.5 * width() ? best_.x + stride : between(0.5));
    if (width() >= 0.5 * first_width) cut_near(between(0.5));
  }

  // Brent, Algorithms for Minimization without Derivatives (1973), chapter 4: interpolate while the
  // steps shrink quickly enough, else bisect. Only ratios of values appear, which cannot underflow.
  double brent_point(Sample previous, double& step, double& older_step) const {
    const double half = 0.5 * other_.x - 0.5 * best_.x, least = 0.5 * tolerance();
    double proposal = not_a_number;
    if (abs(older_step) > least && abs(best_.f) < abs(previous.f) && std::isfinite(other_.f) &&
        std::isfinite(previous.f)) {
      const double s = best_.f / previous.f, q = previous.f / other_.f, r = best_.f / other_.f;
      if (previous.x == other_.x) {
        proposal = 2 * half * s / (s - 1);
      } else if (settings_.method == BracketMethod::brent_hyperbolic) {
        proposal = r * (q - 1) / ((q - r) / (previous.x - best_.x) - q * (1 - r) / (2 * half));
      } else {
        proposal = s * ((best_.x - previous.x) * (r - 1) - 2 * half * q * (q - r)) /
                   ((q - 1) * (r - 1) * (s - 1));
      }
    }
    if (proposal / half >= 0 && 2 * abs(proposal) < abs(older_step) &&
        2 * abs(proposal) < 3 * abs(half) - least) {
      older_step = std::exchange(step, proposal);
    } else {
      older_step = step = half;
    }
    return best_.x + (abs(step) > least ? step : std::copysign(least, half));
  }

  // The sample nearest to the end, on its side of the sign change, of those that qualify.
  template <class Predicate>
  const Sample* nearest_beyond(Sample end, Predicate qualifies) const {
    const Sample* nearest = nullptr;
    for (const Sample& sample : samples_) {
      if (!std::isfinite(sample.f) || !same_sign(sample, end) || !qualifies(sample)) continue;
      if (!nearest || abs(sample.x - end.x) < abs(nearest->x - end.x)) nearest = &sample;
    }
    return nearest;
  }

  const Sample* well_beyond(Sample end) const {
    return nearest_beyond(end, [&](Sample s) { return abs(s.x - end.x) >= 16 * width(); });
  }

  // Towards a root |f| falls like a power of the distance. Towards a jump it levels off.
  bool vanishes_at(Sample end) const {
    const Sample* outer = well_beyond(end);
    return outer && abs(end.f) <= abs(outer->f) * std::pow(width() / abs(outer->x - end.x), 0.25);
  }

  // Values of low precision form a staircase, whose steps are slight beside the function's slope.
  bool jump_is_rounding() const {
    const double jump = abs(best_.f - other_.f);
    double slope = infinity;
    for (const Sample end : {best_, other_}) {
      const Sample* outer = nearest_beyond(end, [&](Sample s) { return abs(s.f) >= 30 * jump; });
      if (outer) slope = std::min(slope, abs(outer->f / (outer->x - end.x)));
    }
    return slope < infinity && jump / slope <= std::max(1e-5 * abs(best_.x), 1e-7 * span_);
  }

  // A steep root looks like a jump until the bracket is narrow enough, so doubt means bisecting on.
  ScalarResult examine() {
    for (int halvings = 0;; ++halvings) {
      if (best_.f == 0) return {best_, {Reason::small_residual, "The function is exactly zero."}};
      if (vanishes_at(best_) || vanishes_at(other_)) {
        return {best_,
                {Reason::small_bracket,
                 formatted("A root lies within %.2g (tolerance %.2g).", width(), tolerance())}};
      }
      if (halvings == 100 || !divisible()) break;
      poll_interrupt();
      const Sample point = evaluate(between(0.5));
      if (std::isnan(point.f)) break;
      replace_end(point);
    }
    for (const Sample end : {best_, other_}) {
      const Sample* outer =
          nearest_beyond(end, [&](Sample s) { return abs(s.x - end.x) >= 1e3 * width(); });
      if (std::isinf(end.f) || (outer && abs(end.f) > 4 * abs(outer->f) && !jump_is_rounding())) {
        return {best_,
                {Reason::pole, formatted("The sign changes at a pole, not a root: f is %.3g at x = "
                                         "%.12g. Choose a bracket that leaves this point out.",
                                         end.f, end.x)}};
      }
    }
    if (jump_is_rounding()) {
      return {best_,
              {Reason::precision_limit,
               formatted("The residual, %.2g, is within the function's rounding or noise.",
                         abs(best_.f))}};
    }
    return {best_,
            {Reason::not_a_root,
             formatted("The sign changes at a jump, not a root: f goes from %.3g to %.3g at x = "
                       "%.12g. If there is a root, it lies elsewhere.",
                       best_.x < other_.x ? best_.f : other_.f,
                       best_.x < other_.x ? other_.f : best_.f, best_.x)}};
  }

  Univariate f_;
  const BracketSettings& settings_;
  std::vector<Sample> samples_;
  /// The ends of the bracket; `best_` has the smaller residual.
  Sample best_{}, other_{};
  /// The last cut, and the two ends that were last replaced.
  Sample latest_{0, 0}, dropped_[2] = {{not_a_number, not_a_number}, {not_a_number, not_a_number}};
  double span_ = 0, absolute_ = 0;
};

}  // namespace

ScalarResult find_root_between(Objective& function, double a, double b,
                               const BracketSettings& settings, Monitor& monitor) {
  return Bracket(function, settings, monitor).solve(a, b);
}

}  // namespace talweg
