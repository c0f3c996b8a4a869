// The secant, Newton and Halley iterations on one real or complex equation.
//
// The caller evaluates the function wherever `request()` says and hands the values to `advance`, so
// that many equations can share each call. The iterates are those of the plain methods. What is
// added is the verdict: a short step alone proves nothing, since it also occurs beside a pole, with
// a wrong derivative, and after a secant through a far point.
#pragma once

#include <algorithm>
#include <cmath>
#include <complex>
#include <type_traits>
#include <utility>

#include "talweg/roots/scalar.hpp"

namespace talweg::roots {

template <class Number>
class OpenIteration {
 public:
  OpenIteration(Number x0, std::optional<Number> x1, const OpenSettings& settings)
      : settings_(&settings), request_(x0), second_(x1), start_size_(std::abs(x0)) {}

  bool done() const { return phase_ == Phase::done; }
  /// Whether the request is an iterate, which needs derivatives, and not a mere probe.
  bool iterating() const { return phase_ == Phase::start || phase_ == Phase::iterate; }
  /// Where to evaluate next; the answer once done.
  Number request() const { return request_; }
  Index iterations() const { return iterations_; }
  Reason reason() const { return reason_; }

  void advance(Number f, Number slope, Number curvature) {
    const Point point{request_, f};
    switch (phase_) {
      case Phase::start:
        return begin(point, slope, curvature);
      case Phase::second_start:
        return begin_secant(point);
      case Phase::iterate:
        return arrive(point, slope, curvature);
      case Phase::plateau:
        return finish(f == 0.0 ? Reason::diverged : Reason::small_residual, at_.x);
      case Phase::vicinity:
        return probe_vicinity(point);
      case Phase::noise:
        return probe_noise(point);
      case Phase::landing:
        return finish(Reason::small_step, finite(f) ? point.x : at_.x);
      case Phase::origin:
        if (f == 0.0) return finish(Reason::small_residual, point.x);
        note_sign(f);
        return crossed_ ? take_last_step() : go_on();
      case Phase::done:
        return;
    }
  }

  // Programs written for SciPy match on the opening words of these two causes.
  Verdict verdict() const {
    const char* cause = secant() ? "Tolerance of the secant reached: its two values are equal. "
                                 : "Derivative was zero. ";
    return {reason_, flat_ && !is_success(reason_) ? cause + message() : message()};
  }

 private:
  enum class Phase {
    start,
    second_start,
    iterate,
    plateau,
    vicinity,
    noise,
    landing,
    origin,
    done
  };

  struct Point {
    Number x{}, f{};
  };

  static double size(Number z) { return std::abs(z); }
  static bool finite(Number z) { return std::isfinite(size(z)); }
  bool secant() const { return settings_->method == OpenMethod::secant; }

  double tolerance() const {
    // A start at zero says nothing of the scale, so it gets rounding at the scale of one.
    const double scale =
        std::min(1.0, 100 * std::max(start_size_ > 0 ? start_size_ : 1e-9, size(at_.x)));
    const std::optional<double>& given = settings_->absolute_tolerance;
    return (given && settings_->textbook ? *given : given.value_or(1.48e-8) * scale) +
           std::max(settings_->relative_tolerance, 2 * epsilon) * size(at_.x);
  }

  void ask(Phase phase, Number x) {
    phase_ = phase;
    request_ = x;
  }

  void finish(Reason reason, Number x) {
    reason_ = reason;
    ask(Phase::done, x);
  }

  void begin(Point point, Number slope, Number curvature) {
    at_ = before_ = best_ = point;
    if (point.f == 0.0) return finish(Reason::small_residual, point.x);
    if (!finite(point.f)) return finish(Reason::not_finite, point.x);
    if (!secant()) return take_step(slope, curvature, false);
    // A small start is taken as the scale of x, until the function proves flat on that scale.
    const bool small = start_size_ > 0 && start_size_ < 1e-2;
    may_widen_ = small && !second_;
    ask(Phase::second_start, second_.value_or(neighbour(small ? start_size_ : 1)));
  }

  Number neighbour(double scale) const {
    return at_.x * (1 + 1e-4) + (std::real(at_.x) >= 0 ? 1e-4 : -1e-4) * scale;
  }

  void begin_secant(Point point) {
    if (!finite(point.f)) return step_back(point);
    if (std::exchange(may_widen_, false) && size(point.f - at_.f) <= 1e-10 * size(at_.f)) {
      return ask(Phase::second_start, neighbour(1));
    }
    if (point.f == 0.0) return finish(Reason::small_residual, point.x);
    if (size(point.f) < size(at_.f)) {
      best_ = before_ = point;
    } else {
      at_ = point;
    }
    take_step({}, {}, false);
  }

  void note_sign([[maybe_unused]] Number other) {
    if constexpr (std::is_same_v<Number, double>) crossed_ |= at_.f < 0 ? other > 0 : other < 0;
  }

  void step_back(Point point) {
    if (settings_->textbook || ++retreats_ > 40) return fail(Reason::not_finite);
    if (edge_residual_ == 0) edge_residual_ = size(at_.f);
    note_sign(point.f);
    request_ = 0.5 * (at_.x + point.x);
  }

  void arrive(Point point, Number slope, Number curvature) {
    if (point.f == 0.0) return arrive_at_zero(point);
    if (!finite(point.f) || (!secant() && !finite(slope))) return step_back(point);
    retreats_ = 0;
    before_ = std::exchange(at_, point);
    note_sign(before_.f);
    // Convergence shows in a residual well below all earlier ones, and on course to vanish here.
    const bool closing = size(at_.f) <= 0.75 * size(best_.f) &&
                         size(at_.f / (at_.f - best_.f)) * size(at_.x - best_.x) <= 4 * tolerance();
    if (size(at_.f) < size(best_.f)) {
      if (size(at_.f) < 0.9 * size(best_.f)) idle_ = -1;
      best_ = at_;
    }
    ++idle_;
    if (closes_cycle()) return fail(Reason::cycle);
    take_step(slope, curvature, closing);
  }

  // A function that only tends to zero gets there by underflow, after a long run or one far leap.
  void arrive_at_zero(Point point) {
    before_ = std::exchange(at_, point);
    if (running_off()) return finish(Reason::diverged, at_.x);
    if (size(at_.x) > 10 * size(before_.x) && before_.x != 0.0) {
      return ask(Phase::plateau, at_.x + 0.01 * (before_.x - at_.x));
    }
    finish(Reason::small_residual, at_.x);
  }

  // Brent's cycle search: compare with a pair of iterates that is renewed at each power of two.
  bool closes_cycle() {
    const double close = 1e-9 * size(at_.x - before_.x);
    if (period_ > 0 && size(at_.x - anchor_[0]) <= close && size(before_.x - anchor_[1]) <= close) {
      return true;
    }
    ++period_;
    if ((iterations_ & (iterations_ - 1)) == 0) {
      anchor_[0] = at_.x;
      anchor_[1] = before_.x;
      period_ = 1;
    }
    return false;
  }

  bool out_of_iterations() const {
    if (settings_->iterations) return iterations_ >= *settings_->iterations;
    return iterations_ >= (idle_ <= 1 ? 300 : 50);
  }

  Number correction(Number slope, Number curvature) const {
    if (secant()) return (at_.x - before_.x) * (at_.f / (at_.f - before_.f));
    const Number newton = at_.f / slope;
    if (settings_->method == OpenMethod::newton) return newton;
    // Halley's factor would reverse or blow up the step where it is not small.
    const Number bend = 0.5 * newton * curvature / slope;
    return size(bend) < 1 ? newton / (1.0 - bend) : newton;
  }

  void take_step(Number slope, Number curvature, bool closing) {
    ++iterations_;
    if (!finite(slope)) return fail(Reason::not_finite);
    flat_ = secant() ? at_.f == before_.f : slope == 0.0;
    if (flat_ && secant()) at_.x = 0.5 * (at_.x + before_.x);
    if (flat_) return fail(Reason::zero_derivative);
    const Number step = correction(slope, curvature);
    const double last_length = std::exchange(length_, size(step));
    next_ = at_.x - step;
    growing_ = length_ > last_length ? growing_ + 1 : 0;
    if (!finite(next_) || (growing_ >= 2 && length_ > 1e12 * (size(at_.x) + start_size_))) {
      return fail(Reason::diverged);
    }
    if (++striding_; length_ < 0.5 * stride_ || size(next_) <= size(at_.x)) {
      stride_ = length_;
      striding_ = 0;
    }
    if (length_ <= tolerance() && may_be_cusp()) {
      if (size(at_.x) <= tolerance() && !std::exchange(tried_origin_, true))
        return ask(Phase::origin, 0);
    } else if (length_ <= tolerance()) {
      if (closing && length_ < last_length) return take_last_step();
      if (iterations_ >= next_probe_ || next_ == at_.x) {
        next_probe_ = 2 * iterations_;
        probes_ = 0;
        return ask(Phase::vicinity, at_.x + 8 * tolerance());
      }
    }
    if (idle_ > 0 && idle_ % 8 == 4) return look_for_noise(std::nullopt);
    go_on();
  }

  // At the edge of its domain a function such as x^0.04 + 0.3 is steep enough to pass for a root.
  bool may_be_cusp() const {
    return edge_residual_ > 0 && !crossed_ && size(at_.f) > 1e-5 * edge_residual_;
  }

  // It needs no evaluation, unless it may cross an edge of the domain, which zero often is.
  void take_last_step() {
    if (length_ > size(at_.x) || edge_residual_ > 0) return ask(Phase::landing, next_);
    finish(Reason::small_step, next_);
  }

  void go_on() {
    if (next_ == at_.x && !secant()) return fail(Reason::stalled);
    if (!out_of_iterations()) return ask(Phase::iterate, next_);
    const bool one_sided = std::is_same_v<Number, double> && !crossed_ && idle_ >= 10;
    if (running_off()) return finish(Reason::diverged, next_);
    one_sided ? finish(Reason::not_a_root, best_.x) : finish(Reason::iteration_limit, next_);
  }

  // Around a root |f| rises on both sides, and around a pole it falls.
  void probe_vicinity(Point point) {
    if (probes_++ == 0) {
      first_probe_ = point.f;
      return ask(Phase::vicinity, at_.x - 8 * tolerance());
    }
    // A side on which the function is undefined does not count.
    const double one = size(first_probe_), other = size(point.f);
    if (std::fmin(one, other) >= 2 * size(at_.f)) return take_last_step();
    if (next_ == at_.x && std::fmax(one, other) <= 0.5 * size(at_.f)) {
      return finish(Reason::pole, at_.x);
    }
    if (secant() && finite(point.f) && point.f != at_.f) {
      before_ = point;
      next_ = at_.x - correction({}, {});
    }
    go_on();
  }

  bool running_off() const { return striding_ >= 12 || growing_ >= 8; }

  void fail(Reason reason) {
    const bool far =
        size(at_.x) > 10 * start_size_ && (growing_ > 0 || length_ > 0.5 * size(at_.x));
    const bool ran = running_off() || (far && iterations_ > 2);
    look_for_noise(ran && reason != Reason::cycle ? Reason::diverged : reason);
  }

  // The best point is a root to the function's precision if, over some short reach, f rises far
  // above its value there, and if seen from close by f is ragged or stepped and not smooth.
  void look_for_noise(std::optional<Reason> otherwise) {
    otherwise_ = otherwise;
    rung_ = -1;
    next_rung();
  }

  double reach() const {
    constexpr double shares[] = {1e-10, 1e-6, 1e-4, 1e-2};
    return rung_ < 4 ? shares[rung_] * size(best_.x) : 1e-3 * start_size_;
  }

  void next_rung() {
    probes_ = 0;
    const int rungs = size(best_.x) < 1e-2 * start_size_ ? 5 : 4;
    if (++rung_ < rungs) return ask(Phase::noise, best_.x + reach());
    otherwise_ ? finish(*otherwise_, at_.x) : go_on();
  }

  void probe_noise(Point point) {
    const double residual = size(best_.f), rise = size(first_probe_);
    switch (probes_++) {
      case 0:
        first_probe_ = point.f;
        if (!(size(point.f) >= 30 * residual)) return next_rung();
        return ask(Phase::noise, best_.x - reach());
      case 1:
        if (size(point.f + first_probe_) <= 0.2 * rise) {
          return ask(Phase::noise, best_.x + 0.25 * reach());
        }
        // Without a change of sign, only a far smaller residual will do.
        if (!(residual <= 1e-8 * std::min(rise, size(point.f)))) return next_rung();
        ++probes_;
        return ask(Phase::noise, best_.x + 1e-2 * reach() * std::sqrt(residual / rise));
      case 2:
        if (!(size(4.0 * point.f - first_probe_) <= 0.3 * rise)) return next_rung();
        return ask(Phase::noise, best_.x + 1e-3 * reach() * (residual / rise));
      default:
        const double change = size(point.f - best_.f);
        if (change > 0 && change < 0.05 * residual) return next_rung();
        finish(Reason::precision_limit, best_.x);
    }
  }

  std::string message() const {
    const double residual = size(at_.f), least = size(best_.f);
    switch (reason_) {
      case Reason::small_residual:
        return "The function is exactly zero.";
      case Reason::small_step:
        return formatted("The last step was %.2g (tolerance %.2g).", length_, tolerance());
      case Reason::precision_limit:
        return formatted("The residual, %.2g, is within the function's rounding or noise.", least);
      case Reason::zero_derivative:
        return formatted("There |f| is %.3g. Start elsewhere, or give a bracket.", residual);
      case Reason::cycle:
        return formatted(
            "The iterates repeat in a cycle of %d points, with |f| no less than %.3g. "
            "Start elsewhere, or give a bracket.",
            period_, least);
      case Reason::diverged:
        return formatted(
            "The iterates diverged, from |x| = %.3g to %.3g. Start nearer to a root, "
            "or give a bracket.",
            start_size_, size(request_));
      case Reason::pole:
        return formatted("The point is a pole, where |f| is %.3g. Start elsewhere.", residual);
      case Reason::not_a_root:
        return formatted(
            "The function never changed sign, and |f| got no lower than %.3g. There "
            "may be no real root; start elsewhere, or give a bracket.",
            least);
      case Reason::not_finite:
        return "The function or its derivative is not finite. Start where both are defined.";
      case Reason::stalled:
        return formatted(
            "The step is too short to change x, but |f| is %.3g. Check the "
            "derivative, or give a bracket.",
            residual);
      default:
        return formatted(
            "Not converged at the limit of %td iterations: the last step was %.2g "
            "(tolerance %.2g). Raise the limit, or give a bracket.",
            iterations_, length_, tolerance());
    }
  }

  const OpenSettings* settings_;
  Phase phase_ = Phase::start;
  Reason reason_ = Reason::iteration_limit;
  Number request_, next_{};
  std::optional<Number> second_;
  Point at_, before_, best_;
  double start_size_, length_ = infinity;
  /// |f| when a step first left the domain; zero until then.
  double edge_residual_ = 0;
  Index iterations_ = 0;
  bool may_widen_ = false, crossed_ = false, flat_ = false, tried_origin_ = false;

  /// Runs of iterations: with no clear gain, with ever longer steps, and with outward steps no
  /// shorter than half of `stride_`.
  int idle_ = 0, growing_ = 0, striding_ = 0;
  double stride_ = infinity;
  Number anchor_[2]{};
  int period_ = 0, retreats_ = 0;

  Number first_probe_{};
  int probes_ = 0, rung_ = 0;
  Index next_probe_ = 0;
  /// The verdict if the noise probes find no root; without one the iteration goes on.
  std::optional<Reason> otherwise_;
};

}  // namespace talweg::roots
