// The loop of SQP and its verdicts. A solution is only claimed with the true Hessian, where that
// can be afforded, since a quasi-Newton matrix knows nothing of the directions it has not tried.
#include "descent.hpp"

#include <algorithm>
#include <cmath>

#include "kinks.hpp"
#include "talweg/dense/algebra.hpp"

namespace talweg::constrained {
namespace {

// In the tests for convergence, a variable near zero counts as this share of its unit.
constexpr double least_share = 1e-3;
// The decrease that may remain, relative to the objective. One more step is then taken.
constexpr double decrease_tolerance = 1e-10;
constexpr int max_escapes = 30;

}  // namespace

Descent::Descent(Problem& problem, Point& point, Monitor& monitor, Goal goal, double tolerance)
    : problem_(problem),
      point_(point),
      monitor_(monitor),
      n_(problem.n),
      m_(problem.m),
      restoring_(goal == Goal::feasibility),
      objective_weight_(restoring_ ? 0 : 1),
      tolerance_(tolerance),
      multipliers_(Vector::Zero(n_ + m_)),
      weights_(Vector::Zero(m_)),
      least_weights_(Vector::Zero(m_)) {
  step_.sides.assign(n_ + m_, Side::none);
  survey();
  if (restoring_) {
    weights_ = prices_ = unit_prices();
  }
  first_value_ = merit(point_);
  first_scale_ = std::abs(first_value_) + gradient_.cwiseAbs().dot(sizes_);
  reset_curvature();
}

std::optional<Verdict> Descent::run() {
  for (;;) {
    if (restoring_ && is_restored()) return std::nullopt;
    const bool planned = plan();
    if (planned && has_settled()) {
      if (improve_model()) continue;
      if (!escape()) return conclude(Reason::converged);
    } else if (auto limit = monitor_.exhausted(problem_.evaluations())) {
      return limit;
    } else if (planned && is_circling()) {
      if (!escape()) return conclude(Reason::precision_limit);
    } else if (planned && needs_restoration()) {
      return std::nullopt;
    } else if (!planned || idle_steps_ >= 3 || !search()) {
      const Recovery recovery = recover();
      if (recovery == Recovery::retry) continue;
      if (recovery == Recovery::restore) return std::nullopt;
      if (recovery == Recovery::solved) return conclude(Reason::precision_limit);
      if (recovery == Recovery::failed) return finish_stalled();
    }
    if (auto verdict = record()) return verdict;
    if (auto verdict = is_creeping() ? settle_on_kink() : std::nullopt) return verdict;
  }
}

void Descent::emphasize_violated() {
  const auto violated = violations_.array() > last_feasibility_tolerance * magnitudes_.array();
  prices_ = violated.select(prices_, 1e-3 * prices_);
  weights_ = prices_;
}

void Descent::survey() {
  sizes_ = problem_.sizes(point_.x);
  magnitudes_ = problem_.magnitudes(point_, sizes_);
  problem_.peak_magnitudes = problem_.peak_magnitudes.cwiseMax(magnitudes_);
  violations_ = problem_.violations(point_.rows);
  gradient_ = objective_weight_ * point_.gradient;
  planned_ = measured_ = confirmed_ = false;
  if (restoring_ || (incumbent && incumbent->value <= point_.value)) return;
  if ((violations_.array() <= feasibility_tolerance * magnitudes_.array()).all())
    incumbent = point_;
}

/// Prices that turn each row's violation into a distance, relative to the variables' sizes.
Vector Descent::unit_prices() const {
  const Vector levels = magnitudes_ - 0.999 * (point_.rows.cwiseAbs() + violations_);
  return (levels.array() > 1e-300).select(levels.cwiseInverse(), 1);
}

/// A change in the objective that is too small to matter even if the objective tends to zero.
double Descent::dust() const {
  return 1e-26 * std::min(variation_, 1e6 * (first_scale_ + std::abs(merit(point_))));
}

std::optional<Verdict> Descent::record() {
  if (auto verdict = monitor_.record(
          {point_.x, point_.value, problem_.evaluations(), moved_, &point_.gradient})) {
    return verdict;
  }
  if (escapes_ > max_escapes) {
    return Verdict{Reason::saddle,
                   "The run keeps coming to rest at saddle points. Try another start."};
  }
  if (monitor_.iterations() > monitor_.limits.iterations) return monitor_.exhausted(0);
  return ran_away();
}

bool Descent::is_feasible(double tolerance, double share) const {
  const Vector magnitudes = problem_.magnitudes(point_, problem_.sizes(point_.x, share));
  return (violations_.array() <= tolerance * magnitudes.array()).all();
}

bool Descent::is_restored() const {
  return merit(point_) <= 1e-8 * first_value_ || is_feasible(feasibility_tolerance, least_share);
}

// The decrease is compared with the objective, unless that is mostly a constant. Where the
// objective tends to zero the step must be small instead, or the decrease far below rounding.
bool Descent::has_settled() const {
  if (!restoring_ && !is_feasible(feasibility_tolerance, least_share) &&
      !(violations_.array() <= tolerance_ * tolerance_ * magnitudes_.array().min(1)).all()) {
    return false;
  }
  const double decrease = forecast_.decrease / (measured_ ? 1 : 1e-2);
  const double value = std::abs(restoring_ ? merit(point_) : point_.value);
  const double scale = std::min(value, variation_);
  if (decrease <= 1e-16 * scale + dust()) return true;
  if (decrease <= tolerance_ * std::min(scale, 1.0)) return true;
  if (decrease <= decrease_tolerance * scale && forecast_.length <= 1e-5) return true;
  // Steps also shrink toward a pole, but there the decrease does not. An objective that is zero
  // throughout, which asks for any feasible point, gives nothing to compare the decrease with.
  const double level = value + first_scale_;
  return forecast_.length <= 1e-9 && (decrease <= 1e-6 * level || level == 0) &&
         (step_.x.array().abs() <= 1e-9 * problem_.sizes(point_.x, least_share).array()).all();
}

// Where constraints touch, no multipliers exist, and the steps circle the point for ever.
bool Descent::is_circling() {
  if (restoring_ || monitor_.iterations() < 10) return false;
  if (anchor_.size() == 0 || relative_length(point_.x - anchor_) > 1e-4) {
    anchor_ = point_.x;
    anchored_steps_ = 0;
  }
  return ++anchored_steps_ > 30 && is_feasible(feasibility_tolerance, 1) &&
         problem_.is_degenerate(point_, multipliers_);
}

bool Descent::needs_restoration() {
  if (restoring_ || is_feasible(last_feasibility_tolerance, 1)) return false;
  if (!forecast_.elastic) {
    elastic_steps_ = 0;
    return short_steps_ >= 5;
  }
  const Vector left = problem_.violations(point_.rows + times(point_.jacobian, step_.x));
  elastic_steps_ += prices_.dot(left) > 0.9 * prices_.dot(violations_) ? 5 : 1;
  return elastic_steps_ > 15 || forecast_.length < 1e-6;
}

/// Takes the next measure that makes the model fit to judge by. False if none is left.
bool Descent::improve_model() {
  if (!refined_) {
    refined_ = true;
    if (problem_.refine(point_)) {
      survey();
      return true;
    }
  }
  if (!measured_ && can_afford_hessian()) {
    measure_curvature();
    return true;
  }
  if (confirmed_) return false;
  confirmed_ = true;
  // The Hessian was taken with earlier multipliers, which may have been far off.
  if (measured_ && planned_ && problem_.has_curved_rows()) {
    const Vector now = multipliers_.tail(m_);
    const double level = gradient_.cwiseAbs().dot(sizes_) + now.cwiseAbs().dot(magnitudes_);
    if ((estimates_ - now).cwiseAbs().dot(magnitudes_) > 0.1 * level) {
      measure_curvature();
      damping_ = 0;
      return true;
    }
  }
  const bool other_face = measured_ && working_set() != convexified_for_;
  if (other_face) curvature_.convexify(convexified_for_ = working_set(), point_.jacobian);
  if (!other_face && damping_ == 0) return false;
  damping_ = 0;
  return true;
}

bool Descent::can_afford_hessian() const {
  if (!problem_.uses(Source::finite_difference)) return true;
  const Index free = std::count(step_.sides.begin(), step_.sides.begin() + n_, Side::none);
  return free * free <= std::max<Index>(2500, 2 * problem_.evaluations());
}

Descent::Recovery Descent::recover() {
  const bool idle = idle_steps_ >= 3;
  idle_steps_ = std::min(idle_steps_, 2);
  if (problem_.refine(point_)) {
    refined_ = true;
    survey();
    return Recovery::retry;
  }
  if (improve_model()) return Recovery::retry;
  if (!restoring_ && !is_feasible(last_feasibility_tolerance, 1)) {
    return problem_.smooth() || !is_feasible(1e-2, 1) ? Recovery::restore : Recovery::failed;
  }
  if (planned_ && is_within_noise()) return escape() ? Recovery::moved : Recovery::solved;
  if (!restoring_ && !problem_.smooth()) return Recovery::failed;

  const double value = restoring_ ? merit(point_) : point_.value;
  if (!idle && value + 1e-6 * std::abs(value) < merit_at_reset_) {
    merit_at_reset_ = value;
    reset_curvature();
    newton_ = false;
    unmeasured_steps_ = 0;
    return Recovery::retry;
  }
  return planned_ && escape() ? Recovery::moved : Recovery::failed;
}

/// Whether the decrease that no step could realize is too small to matter or to detect.
bool Descent::is_within_noise() {
  const double scale = std::min(std::abs(merit(point_)), variation_);
  // Wild multipliers inflate the rounding and the noise along with the forecast.
  const bool credible = forecast_.decrease <= first_scale_ + std::abs(merit(point_));
  if (credible && forecast_.decrease <= 10 * decrease_tolerance * scale + 10 * rounding_)
    return true;
  const Vector residual = lagrangian_gradient(point_, multipliers_) - multipliers_.head(n_);
  // The multipliers may belong to limits that only the end of a long step reaches.
  const Vector change = times(point_.jacobian, step_.x);
  const double unreached = multipliers_.head(n_).cwiseProduct(step_.x).cwiseAbs().sum() +
                           multipliers_.tail(m_).cwiseProduct(change).cwiseAbs().sum();
  if (residual.cwiseAbs().dot(sizes_) + unreached <= 1e-8 * scale) return true;
  const Vector noise = problem_.noise(point_);
  const double level =
      objective_weight_ * noise[0] + multipliers_.tail(m_).cwiseAbs().dot(noise.tail(m_));
  return credible && problem_.smooth() && forecast_.decrease <= 30 * level;
}

/// Whether a long outward drift could go on without the objective rising again.
bool Descent::levels_off() {
  if (outward_steps_ < 10) return false;
  const auto stays_low = [&](const Vector& drift) {
    Point far{point_.x + 3 * drift};
    return problem_.evaluate(far) && far.value <= point_.value + rounding_ &&
           (problem_.violations(far.rows).array() <= 1e-6 * magnitudes_.array()).all();
  };
  // The variables that were only settling would overshoot, which hides a tail.
  const Vector drift = point_.x - inner_point_;
  const double least = 0.1 * relative_length(drift);
  return stays_low(drift) ||
         stays_low((drift.array().abs() >= least * sizes_.array()).select(drift, 0));
}

/// Whether the objective is minus infinity on the bounds that the last step heads for.
bool Descent::heads_for_pole() {
  Point end{point_.x};
  for (Index i = 0; i < n_; ++i) {
    const double bound = (step_.x[i] < 0 ? problem_.lower : problem_.upper)[i];
    if (std::abs(step_.x[i]) > 0.5 * std::abs(bound - point_.x[i])) end.x[i] = bound;
  }
  return end.x != point_.x && !problem_.evaluate(end) && end.value == -infinity &&
         (problem_.violations(end.rows).array() <=
          violations_.array() + 1e-14 * magnitudes_.array())
             .all();
}

std::optional<Verdict> Descent::conclude(Reason reason) {
  if (restoring_) {
    if (is_feasible(last_feasibility_tolerance, 1)) return std::nullopt;
    return Verdict{Reason::infeasible, {}};
  }
  if (near_pole_ || heads_for_pole()) {
    return Verdict{Reason::unbounded,
                   "The problem is unbounded: the objective is minus infinity next to this point. "
                   "Keep the variables away from there with a bound."};
  }
  // A constant objective asks for any feasible point, and zero is the usual constant.
  if (level_ && point_.value != 0 && monitor_.iterations() == 0) {
    return Verdict{Reason::zero_derivative,
                   "The objective has the same value at every point tried around the start. Start "
                   "where it varies, or return 0 if any feasible point will do."};
  }
  if (levels_off()) {
    return Verdict{Reason::not_attained,
                   "The objective levels off while a variable keeps growing, so its least value "
                   "is never reached. Add a bound."};
  }
  if (auto verdict = doubt_kink()) return verdict;
  const double decrease = forecast_.decrease;
  // The step that was judged negligible still doubles the number of correct digits.
  if (reason == Reason::converged && forecast_.length > 2 * epsilon && forecast_.length < 0.1 &&
      monitor_.iterations() < monitor_.limits.iterations) {
    Point last{point_.x + step_.x};
    const double allowance = std::abs(forecast_.slope) + rounding_;
    if (problem_.evaluate(last) && merit(last) <= merit(point_) + allowance &&
        (problem_.violations(last.rows).array() <=
         violations_.array() + 1e-13 * magnitudes_.array())
            .all() &&
        problem_.differentiate(last)) {
      move_to(last, 1);
      if (auto verdict = record()) return verdict;
    }
  }
  const double violation = largest_entry(violations_.cwiseQuotient(magnitudes_.cwiseMax(1e-300)));
  if (reason == Reason::converged) {
    return Verdict{reason, formatted("Optimization terminated successfully: a further step would "
                                     "gain at most %.1e, and the constraints hold to a relative "
                                     "%.1e (tolerance %.0e).",
                                     decrease, violation,
                                     std::max(feasibility_tolerance, tolerance_ * tolerance_))};
  }
  return Verdict{reason, formatted("Optimization terminated successfully: the gain of %.1e that "
                                   "remains is within the functions' precision, and the "
                                   "constraints hold to a relative %.1e (tolerance %.0e).",
                                   decrease, violation, last_feasibility_tolerance)};
}

std::optional<Verdict> Descent::ran_away() const {
  Index i = 0;
  const double distance = point_.x.cwiseAbs().maxCoeff(&i);
  if (point_.value > -1e150 && distance < 1e20) return std::nullopt;
  const double start = problem_.sizes(Vector::Zero(n_))[i];
  if (point_.value > -1e150 && distance < 1e20 * start) return std::nullopt;
  if (std::abs(first_value_) > 1e130 && distance < 1e20 * start) return std::nullopt;
  const std::string figures = formatted(
      "the objective has reached %.3g with x[%td] = %.3g. Look for a missing bound or "
      "constraint.",
      point_.value, i, point_.x[i]);
  if (restoring_ || !is_feasible(1e-3, 1)) {
    return Verdict{Reason::diverged, "The run has diverged outside the constraints: " + figures};
  }
  if (point_.value < first_value_ - 5 * first_scale_) {
    return Verdict{Reason::unbounded, "The problem is unbounded: " + figures};
  }
  return Verdict{Reason::not_attained, "The least value is never reached: " + figures};
}

std::optional<Verdict> Descent::finish_stalled() {
  if (restoring_) return explain_stall();

  if (auto verdict = cross_kinks(problem_, point_, monitor_, weights_, multipliers_))
    return verdict;
  survey();
  if (!is_feasible(last_feasibility_tolerance, 1)) return std::nullopt;
  if (auto verdict = problem_.kinked_equations().empty() ? std::nullopt : settle_on_kink())
    return verdict;
  plan();
  return explain_stall();
}

Verdict Descent::explain_stall() const {
  if (restoring_) return {Reason::infeasible, {}};
  return {Reason::stalled,
          formatted("No step helps, though the model predicts a gain of %.1e. A function may have "
                    "a jump, a pole or noise here. Try another start, or a smoother formulation.",
                    forecast_.decrease)};
}

}  // namespace talweg::constrained
