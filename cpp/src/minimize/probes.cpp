#include "probes.hpp"

#include <utility>

#include "talweg/core/interrupt.hpp"
#include "talweg/derivatives/check.hpp"

namespace talweg::minimization {
namespace {

// In units of the variables' extent.
constexpr double farthest_step = 8;

Sampler sampler_of(Run& run) {
  return [&run](const Vector& x, Vector& values) { values.setConstant(1, run.objective.value(x)); };
}

Vector sizes(const Run& run) { return run.at.x.cwiseAbs().cwiseMax(0.01 * run.extent); }

const char* best_value(const Run& run) { return run.sign > 0 ? "minimum" : "maximum"; }

Verdict unbounded(const Run& run) {
  return {
      Reason::unbounded,
      formatted("The function has no %s: it has reached %.3g and goes on without end. Check its "
                "sign, or add bounds or constraints.",
                best_value(run), run.sign * run.at.value)};
}

Verdict not_attained(const Run& run, Index variable) {
  return {Reason::not_attained,
          formatted("The %s is not attained: the function only levels off as x[%td], now %.3g, "
                    "runs away. Bound that variable, add a penalty, or start elsewhere.",
                    best_value(run), variable, run.at.x[variable])};
}

// Gives a verdict if f never rises again along `outward`.
std::optional<Verdict> send_outward(Run& run, const Vector& outward, Index leader) {
  Vector x;
  double value = run.at.value, first_drop = 0, last_drop = 0;
  int rounds = 0;
  for (double step = 9; rounds < 60; ++rounds, step = 10 * step + 9) {
    poll_interrupt();
    run.place(step, outward, x);
    const double next = x.allFinite() ? run.value(x) : not_a_number;
    if (next == -infinity) return unbounded(run);
    if (std::isnan(next) && (rounds >= 3 || !x.allFinite())) break;
    if (!(next <= value + 100 * epsilon * std::abs(value))) return std::nullopt;
    last_drop = value - next;
    value = next;
    if (rounds == 0) first_drop = last_drop;
  }
  return last_drop > 0 && last_drop >= 0.1 * first_drop ? unbounded(run)
                                                        : not_attained(run, leader);
}

}  // namespace

// The spacing is as fine as it can be, and the samples lie to one side, so that a kink or a pole at
// the point is not taken for noise.
void measure_noise(Run& run) {
  Vector spacing = 1e-12 * sizes(run), x;
  for (Index i = 0; i < run.n; ++i) spacing[i] *= run.fixed(i) ? 0 : run.random();
  run.place(20, spacing, x);
  const Vector value = Vector::Constant(1, run.objective.value(x));
  run.noise = 0;
  if (!value.allFinite()) return;
  // A function that does not respond at all is flat here, or works in single precision. A kernel
  // does not, and if its gradient is zero, any stairs further off are the function's own.
  if (run.sign * value[0] == run.at.value) {
    const Vector& gradient = run.at.gradient;
    const bool exact = run.objective.derivatives() == Source::exact;
    if (exact && gradient.size() > 0 && gradient.isZero(0)) return;
    spacing *= 1e5;
  }
  const Sampler sample = sampler_of(run);
  const double noise = estimate_noise({sample, run.box, x, value}, spacing.cwiseAbs())[0];
  if (std::isfinite(noise) && noise > 2 * epsilon * std::abs(run.at.value)) run.noise = noise;
}

std::optional<Vector> central_gradient(Run& run) {
  if (std::abs(run.at.value) < 1e-4 * run.depth()) return std::nullopt;
  Vector gradient = run.at.gradient, x = run.at.x;
  for (Index i = 0; i < run.n; ++i) {
    if (run.held(i)) continue;
    poll_interrupt();
    const double step = 1e-5 * std::max(std::abs(x[i]), 0.1 * run.extent[i]);
    const double above = x[i] + step, below = x[i] - step;
    if (above > run.box.upper_at(i) || below < run.box.lower_at(i)) return std::nullopt;
    x[i] = above;
    const double upper_value = run.value(x);
    x[i] = below;
    gradient[i] = (upper_value - run.value(x)) / (above - below);
    x[i] = run.at.x[i];
  }
  return gradient;
}

double fitted_tolerance(const Run& run, double tolerance, double size) {
  if (run.options.textbook || std::isinf(tolerance)) return tolerance;
  return std::min(tolerance, std::max(10 * tolerance, 1e-7) * size);
}

double significant_change(const Run& run) {
  return 100 * epsilon * std::abs(run.at.value) + 8 * run.noise +
         std::min(1e-16 * run.depth(), 1e-3 * std::abs(run.at.value) + 1e-28 * run.depth());
}

double Survey::change_at(double step, const Vector& direction) {
  poll_interrupt();
  Vector& x = run_.trial.x;
  run_.place(step, direction, x);
  if (x == run_.at.x) return 0;
  const double change = x.allFinite() ? run_.value(x) - run_.at.value : infinity;
  if (!std::isfinite(change)) return infinity;
  varies_ |= change != 0;
  // Terms that cancel within f grow with x, and so does their rounding.
  const double doubt =
      step * std::min(1e3 * epsilon * std::abs(run_.at.value), 1e-11 * run_.gained());
  if (change + doubt < lowest_change_) lowest_change_ = change + doubt, lowest_ = x;
  return change;
}

// A short walk goes on past a slight rise, which may be the rim of a dimple in a noisy function.
Survey::Side Survey::walk_side(const Vector& direction) {
  const double slight = 1e-4 * (run_.depth() + std::abs(run_.at.value));
  Side side;
  double least = 0;
  bool level = false;
  for (double step = 0x1p-15; step <= farthest_step; step *= 8) {
    // Where f is exactly level, as when it rounds x, only doubling cannot pass over the next stair.
    if (level && change_at(step / 4, direction) == 0) change_at(step / 2, direction);
    const double change = change_at(step, direction);
    level = change == 0;
    if (change > least + threshold_) {
      side.rises = std::min(side.rises, step);
      if (change > least + slight || step > 1e-3) break;
    } else if (side.rises == infinity) {
      side.flat = step;
    }
    least = std::min(least, change);
  }
  return side;
}

// Finds the steps at which f has risen by three amounts in geometric progression. Away from a
// minimum, where f grows as a power of the step, they spread out; up a tail they do not. The search
// also finds any dip at the plateau's edge.
bool Survey::is_tail(const Vector& uphill, const Side& side) {
  double top = change_at(side.rises, uphill), top_step = side.rises;
  for (double step = 8 * side.rises; step <= farthest_step; step *= 8) {
    const double change = change_at(step, uphill);
    if (change > top) top = change, top_step = step;
  }
  const double range = run_.gained() > 0 ? std::min(top, run_.gained()) : top;
  const double lowest = std::max(2 * threshold_, range < infinity ? 1e-14 * range : 0);
  const double highest = std::min(0.01 * range, 1e8 * lowest);
  constexpr int halvings = 16;
  const auto step_to = [&](double rise) {
    double low = 0, high = top_step;
    for (int round = 0; round < halvings; ++round) {
      const double middle = (low + high) / 2;
      (change_at(middle, uphill) > rise ? high : low) = middle;
    }
    return high;
  };
  const double first = step_to(lowest);
  if (!(highest > 500 * lowest)) return false;
  const double second = step_to(std::sqrt(lowest) * std::sqrt(highest)), third = step_to(highest);
  return second - first > 4 * std::ldexp(top_step, -halvings) &&
         third - second < 1.5 * (second - first);
}

// A Rayleigh quotient or a Sharpe ratio is level along the ray through x. A walk that just misses
// the origin meets a rise there which looks like a tail's, so this goes exactly along the ray.
bool Survey::only_ratios_matter(const Vector& direction, Index leader) {
  const Vector& x = run_.at.x;
  const Vector miss = (direction * (x[leader] / direction[leader]) - x).cwiseAbs();
  // A variable that is nearly zero may or may not belong to those that scale together.
  for (const double slack : {0.0, 1e-3}) {
    const auto follows = miss.array() <= 0.5 * x.array().abs() + slack * std::abs(x[leader]);
    Vector shrunk = follows.select(0x1p-20 * x, x);
    run_.box.clamp(shrunk);
    if (follows.count() > 1 && std::abs(run_.value(shrunk) - run_.at.value) <= threshold_)
      return true;
  }
  return false;
}

// A measured direction is slightly off the floor of its valley, so a long walk climbs a wall, and
// that would hide a tail. The gradient far along it tells how much to turn.
bool Survey::straighten(Vector& direction, std::span<const Vector> walls) {
  const double ahead = change_at(1, direction), behind = change_at(-1, direction);
  if (!(std::min(ahead, behind) < 1e-3 * std::max(ahead, behind))) return false;
  if (behind < ahead) direction *= -1;
  Point& far = run_.trial;
  run_.place(1, direction, far.x);
  far.value = run_.value(far.x);
  run_.differentiate(far);
  if (!far.usable()) return false;
  const Vector change = far.gradient - run_.at.gradient;
  for (const Vector& wall : walls) direction -= wall.dot(change) * wall;
  return true;
}

// On Peano's surface f rises along every line through the point, and falls along a parabola. A
// Newton step down the walls, from a little way along the line, finds such a floor.
void Survey::follow_bend(const Vector& direction, std::span<const Vector> walls) {
  constexpr double step = 0x1p-6;
  Point& near = run_.trial;
  run_.place(step, direction, near.x);
  run_.evaluate(near);
  if (!near.usable()) return;
  Vector bent = direction;
  for (const Vector& wall : walls) bent -= wall.dot(near.gradient) / step * wall;
  change_at(step, bent);
}

void Survey::walk(Vector direction, std::span<const Vector> walls) {
  Index leader = 0;
  const double length = direction.cwiseQuotient(run_.extent).cwiseAbs().maxCoeff(&leader);
  if (!(length > 0 && length < infinity)) return;
  walked_ = true;
  direction /= length;
  Side ahead = walk_side(direction), behind = walk_side(-direction);
  if (lowest_change_ < -threshold_) return;
  if (ahead.flat < behind.flat) std::swap(ahead, behind), direction *= -1;
  if (!walls.empty() && ahead.flat > 1e-3 && ahead.rises < infinity &&
      straighten(direction, walls)) {
    return walk(direction);
  }
  if (!walls.empty() && ahead.flat < 1) follow_bend(direction, walls);
  if (ahead.flat < 1 || behind.rises == infinity) return;
  const double bound =
      direction[leader] > 0 ? run_.box.upper_at(leader) : run_.box.lower_at(leader);
  if (is_tail(-direction, behind) && std::isinf(bound) && ahead.rises == infinity &&
      !only_ratios_matter(direction, leader)) {
    runaway_ = leader;
  }
}

bool Survey::found_lower() {
  if (!(lowest_change_ < -threshold_)) return false;
  run_.trial.x = lowest_;
  run_.trial.value = run_.value(lowest_);
  return run_.trial.value < run_.at.value;
}

std::optional<Verdict> Survey::objection() const {
  if (runaway_ >= 0) return not_attained(run_, runaway_);
  if (!walked_ || varies_ || run_.gained() > 0) return std::nullopt;
  // No walk goes along a variable that its slope holds on a bound.
  for (Index i = 0; i < run_.at.gradient.size(); ++i) {
    const double pull = std::abs(run_.at.gradient[i]) * run_.extent[i];
    if (run_.held(i) && !run_.fixed(i) && pull > 10 * run_.resolution()) return std::nullopt;
  }
  return Verdict{Reason::zero_derivative,
                 formatted("The function has the same value, %.6g, at every point tried around the "
                           "start. Check that it uses x, or start where it varies.",
                           run_.sign * run_.at.value)};
}

std::optional<Verdict> RunawayWatch::check(Run& run) {
  if (run.at.value < -1e150 && run.gained() > 1e30 * std::abs(run.start_value)) {
    return unbounded(run);
  }
  Index leader = 0;
  if ((run.at.x.cwiseAbs() - limits_).maxCoeff() <= 0) return std::nullopt;
  const Vector excess = run.at.x.cwiseAbs().cwiseQuotient(limits_);
  excess.maxCoeff(&leader);

  // The start may merely have been tiny. So the variables that have run off are sent much further.
  Vector outward = Vector::Zero(run.n);
  for (Index i = 0; i < run.n; ++i) {
    const double bound = run.at.x[i] > 0 ? run.box.upper_at(i) : run.box.lower_at(i);
    if (excess[i] > 1e-4 && std::isinf(bound)) outward[i] = run.at.x[i];
  }
  limits_ = limits_.cwiseMax(1e4 * run.at.x.cwiseAbs());
  if (outward[leader] == 0) return std::nullopt;
  return send_outward(run, outward, leader);
}

std::optional<Verdict> RunawayWatch::check_gentle_slope(Run& run) const {
  if (run.options.textbook) return std::nullopt;
  Vector outward = Vector::Zero(run.n);
  for (Index i = 0; i < run.n; ++i) {
    const double x = run.at.x[i], bound = x > 0 ? run.box.upper_at(i) : run.box.lower_at(i);
    const bool grown = std::abs(x) > 10 * first_extent_[i] && std::isinf(bound);
    if (grown && -run.at.gradient[i] * x > 1e-3 * run.depth()) outward[i] = x;
  }
  if (outward.isZero(0)) return std::nullopt;
  auto verdict = send_outward(run, outward, 0);
  return verdict && verdict->reason == Reason::unbounded ? verdict : std::nullopt;
}

std::optional<Verdict> pole_verdict(Run& run) {
  // A logarithm falls so slowly that no descent gets near its pole at zero.
  Vector x = (run.at.x.array().abs() < 1e-12 * run.extent.array()).select(0.0, run.at.x);
  run.box.clamp(x);
  if (x != run.at.x) run.value(x);
  const bool plunged = run.start_level > 0 && run.gained() > 1e12 * run.start_level;
  const bool ran_off =
      (run.start.array() != 0 && run.at.x.array().abs() > 1e12 * run.start.array().abs()).any() &&
      run.gained() > std::abs(run.start_value);
  if (run.met_minus_infinity || plunged || ran_off) return unbounded(run);
  return std::nullopt;
}

std::optional<Verdict> gradient_verdict(Run& run) {
  if (run.objective.derivatives() != Source::user) return std::nullopt;
  const Sampler sample = sampler_of(run);
  const Vector value = Vector::Constant(1, run.sign * run.at.value);
  const Matrix claimed = run.sign * run.at.gradient.transpose();
  return check_derivative({sample, run.box, run.at.x, value}, sizes(run), claimed, "jac");
}

}  // namespace talweg::minimization
