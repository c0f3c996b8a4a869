// The trust region follows Powell's hybrid method (1970) as described in the MINPACK user guide
// (Moré, Garbow & Hillstrom, 1980). It departs in weighting the equations as well as the variables,
// and in never taking a short step or a small region as proof of a root.
#include "descent.hpp"

#include <cmath>
#include <utility>

namespace talweg::roots {
namespace {

constexpr Index most_corrections = 50;

}  // namespace

Descent::Descent(VectorFunction& function, const Iterate& start, const SystemSettings& settings,
                 Monitor& monitor)
    : function_(function),
      start_(start),
      settings_(settings),
      monitor_(monitor),
      model_(function, settings.band),
      extent_(start.x.cwiseAbs()) {}

// The floor gives a scale to variables whose root is zero.
Vector Descent::sizes(const Iterate& at, double floor) const {
  return at.x.cwiseAbs() + floor * extent_;
}

void Descent::weigh_start() {
  tactic_ = {Safeguard::dogleg, Weighting::balanced};
  renew(start_, true);
}

void Descent::distrust_jacobian() {
  model_.distrust_jacobian();
  jacobian_point_.resize(0);
}

void Descent::renew(const Iterate& at, bool reweigh) {
  if (jacobian_point_.size() == 0 || jacobian_point_ != at.x) {
    model_.evaluate(at.x, at.values, sizes(at, 1e-2));
    jacobian_point_ = at.x;
  }
  moved_ = false;
  ++trend_.idle_jacobians;
  weigh(at, reweigh);
  model_.factor(rows_, columns_);
}

// New weights change what counts as progress. Renewing them only after a large gain keeps the run
// from going in circles.
void Descent::weigh(const Iterate& at, bool reweigh) {
  reweigh |= norm_ < 1e-2 * norm_when_weighed_ || tactic_.safeguard == Safeguard::none;
  if (reweigh) {
    const bool balanced = tactic_.weighting == Weighting::balanced;
    if (balanced || first_rows_.size() == 0) {
      rows_ = model_.balancing_weights(at.values, sizes(at, 1e-3));
      if (first_rows_.size() == 0) first_rows_ = rows_;
    }
    if (!balanced) {
      rows_.setConstant(at.values.size(), 1 / std::max(at.values.cwiseAbs().maxCoeff(), 1e-300));
    }
    residuals_ = rows_.cwiseProduct(at.values);
    const double old_norm = std::exchange(norm_, residuals_.norm());
    if (old_norm > 0) radius_ *= norm_ / old_norm;
    trend_.benchmark = norm_when_weighed_ = norm_;
  }
  const Vector norms = model_.column_norms(rows_);
  if (tactic_.weighting == Weighting::none || settings_.variable_weights.size() > 0) {
    columns_ = settings_.variable_weights;
    if (columns_.size() == 0) columns_.setOnes(at.x.size());
    const double largest = norms.cwiseQuotient(columns_).maxCoeff();
    if (reweigh) unit_ = largest > 0 ? largest : 1;
    columns_ *= unit_;
    return;
  }
  columns_ = reweigh ? norms : Vector(columns_.cwiseMax(norms));
  for (Index j = 0; j < columns_.size(); ++j) {
    if (columns_[j] > 1e-290) continue;
    const double size = std::max(std::abs(at.x[j]), extent_[j]);
    columns_[j] = size > 1e-290 ? 1 / size : 1;
  }
}

Vector Descent::propose(const Vector& newton) const {
  const double length = newton.norm();
  if (length <= radius_) return newton;
  if (tactic_.safeguard == Safeguard::dogleg) return dogleg(newton);
  return (radius_ / length) * newton;
}

// Where the path from x through the Cauchy point to the Newton point leaves the trust region.
Vector Descent::dogleg(const Vector& newton) const {
  Vector downhill = -model_.transpose_times(residuals_);
  const double slope = downhill.norm();
  if (!(slope > 0)) return (radius_ / newton.norm()) * newton;
  downhill /= slope;
  const double cauchy = slope / model_.times(downhill).squaredNorm();
  if (!(cauchy < radius_) || !std::isfinite(newton.norm())) {
    return std::fmin(cauchy, radius_) * downhill;
  }
  const Vector leg = (newton - cauchy * downhill).normalized();
  const double along = cauchy * downhill.dot(leg), room = (radius_ - cauchy) * (radius_ + cauchy);
  return cauchy * downhill + (room / (along + std::sqrt(along * along + room))) * leg;
}

void Descent::adapt_radius(const Iterate& at, double length, double ratio, double contraction) {
  if (ratio >= 0.1) {
    if (ratio >= 0.5 || trend_.failures == 0) radius_ = std::max(radius_, 2 * length);
    if (std::abs(ratio - 1) <= 0.1) radius_ = std::min(radius_, 4 * length);
    trend_.failures = 0;
    return;
  }
  ++trend_.failures;
  radius_ = (contraction < 10 ? 0.5 : 0.2) * length;
  // Where the function is nearly flat, Newton's step is too long by many orders of magnitude.
  const double reach = settings_.radius_factor * size_of(at.x);
  if (reach > 0) radius_ = std::min(radius_, std::sqrt(reach * length));
}

bool Descent::wants_jacobian(bool accepted, double contraction) const {
  const bool broyden = settings_.method == SystemMethod::broyden;
  if (settings_.textbook) return accepted && !broyden;
  if (model_.corrections() >= most_corrections || model_.singular()) return moved_;
  if (tactic_.safeguard == Safeguard::none) return accepted;
  if (tactic_.safeguard == Safeguard::backtracking) {
    return accepted ? !broyden || contraction > 0.99 : moved_;
  }
  // An exact Jacobian costs little more than a correction, so one is kept only while it does well.
  if (model_.source() == Source::exact) return moved_ && !(contraction < 0.1);
  return trend_.failures == 2 || (trend_.idle_trials % 10 == 9 && moved_);
}

Verdict Descent::run(Iterate& at, Tactic tactic) {
  tactic_ = tactic;
  trend_ = {};
  const bool guarded = tactic.safeguard != Safeguard::none;
  renew(at, true);
  radius_ = settings_.radius_factor * std::max(size_of(at.x), norm_);
  bool closing = false, may_refine = true, first = true;
  Iterate trial;
  for (;;) {
    if (settings_.residual_tolerance &&
        at.values.cwiseAbs().maxCoeff() <= *settings_.residual_tolerance) {
      return {Reason::small_residual,
              formatted("The solution converged: the largest residual is %.2g (tolerance %.2g).",
                        at.values.cwiseAbs().maxCoeff(), *settings_.residual_tolerance)};
    }
    bool postponed = false;
    if (closing || at_rounding_level(at)) {
      postponed = trend_.postponements < 3 && leans_on_floor(at);
      trend_.postponements += postponed;
      const Reason reason = closing ? Reason::small_step : Reason::small_residual;
      if (auto verdict = postponed ? std::nullopt : confirm(at, reason)) {
        return closing ? polish(at).value_or(*verdict) : *verdict;
      }
      if (moved_ && !postponed && ++trend_.doubts % 3 == 0) renew(at, true);
    }
    if (auto limit = monitor_.exhausted(function_.counts().values)) return *limit;
    if (trend_.steps >= tactic.patience) return judge(at);
    if (settings_.textbook && !guarded && model_.singular()) {
      if (trend_.striding >= 3) return divergence(at);
      return {model_.jacobian().isZero(0) ? Reason::zero_derivative : Reason::singular,
              formatted("The Jacobian is singular where the residual is %.3g. Start elsewhere, or "
                        "use the method 'hybr'.",
                        at.values.stableNorm())};
    }

    const Vector newton = -model_.solve(residuals_);
    if (tactic.safeguard != Safeguard::dogleg && trend_.failures == 0) radius_ = infinity;
    const Vector z = propose(newton), step = z.cwiseQuotient(columns_);
    const double length = z.norm(), size = size_of(at.x);
    const bool full = newton.norm() <= radius_;
    const double left = full && !model_.singular() ? 0 : (residuals_ + model_.times(z)).norm();
    const double predicted = 1 - left / norm_;
    if (std::exchange(first, false)) radius_ = std::min(radius_, length);
    trial.x = at.x + step;

    const int jacobians = model_.source() == Source::exact ? 30 : 8;
    const bool idle = guarded ? trend_.idle_jacobians > jacobians || trend_.idle_trials > 100 ||
                                    trend_.crawling > 8
                              : settings_.textbook && trend_.steps >= 200;
    if (idle || !(predicted > 1e-13) || trial.x == at.x || !trial.x.allFinite()) {
      if (auto verdict = postponed ? confirm(at, Reason::small_residual) : std::nullopt)
        return *verdict;
      if (std::exchange(may_refine, false) && function_.refine_derivatives(at.x)) {
        jacobian_point_.resize(0);
        trend_.idle_jacobians = trend_.idle_trials = trend_.crawling = 0;
        radius_ = std::max(size, norm_);
      } else if (idle || fresh()) {
        return judge(at);
      }
      renew(at);
      closing = false;
      continue;
    }

    function_.values(trial.x, trial.values);
    Vector residuals = rows_.cwiseProduct(trial.values);
    const double norm = residuals.norm(), contraction = norm / norm_;
    const double ratio = (1 - contraction) / predicted;
    const bool finite = trial.values.allFinite(), accepted = guarded ? ratio > 1e-4 : finite;
    if (!finite && !guarded && settings_.textbook) {
      if (trend_.striding >= 3) return divergence(at);
      return {Reason::not_finite,
              "The full step leads to a value that is not finite. Start "
              "elsewhere, or use the method 'hybr'."};
    }
    if (!accepted && (postponed || (full && length <= 1e-12 * size))) {
      if (auto verdict = confirm(at, Reason::precision_limit)) return *verdict;
    }
    adapt_radius(at, length, ratio, contraction);
    if (accepted && tactic.safeguard != Safeguard::dogleg) trend_.failures = 0;

    ++trend_.idle_trials;
    const Vector change = residuals - residuals_;
    closing = false;
    if (accepted) {
      std::swap(at, trial);
      residuals_.swap(residuals);
      norm_ = norm;
      moved_ = true;
      // Far from zero, a step that is short beside x can still be long beside the way so far.
      const double tolerance = settings_.step_tolerance;
      closing = full && contraction <= 0.5 && length <= tolerance * size_of(sizes(at)) &&
                length <= std::sqrt(tolerance) * size_of(at.x - start_.x);
      const bool crawls = full && contraction > 0.7 && length <= 1e-10 * size_of(sizes(at, 1));
      trend_.crawling = crawls ? trend_.crawling + 1 : 0;
      if (norm_ < 0.98 * trend_.benchmark || (!full && ratio > 0.9)) {
        trend_.benchmark = norm_;
        trend_.idle_jacobians = trend_.idle_trials = 0;
      }
      if (auto end = follow(at, step, full)) return *end;
      if (closing || norm_ == 0) continue;
    }

    // What a rejected step shows is worth keeping only if a new Jacobian is dear or inexact.
    const bool learns = accepted || (tactic.safeguard == Safeguard::dogleg && contraction < 1e3 &&
                                     !settings_.textbook && trend_.failures < 2 &&
                                     model_.source() != Source::exact);
    if (wants_jacobian(accepted, contraction) || (learns && !model_.correct(z, change))) renew(at);
  }
}

// Records an accepted step, and watches for cycles and for a run towards infinity.
std::optional<Verdict> Descent::follow(const Iterate& at, const Vector& step, bool full) {
  const Progress progress{at.x, at.values.stableNorm(), function_.counts().values, step.norm()};
  if (auto stop = monitor_.record(progress)) return stop;
  ++trend_.steps;
  const bool guarded = tactic_.safeguard != Safeguard::none;
  double length = 0, outward = 0;
  for (Index j = 0; j < step.size(); ++j) {
    if (start_.x[j] == 0 && (guarded || extent_[j] == 0)) {
      extent_[j] = std::max(extent_[j], std::abs(at.x[j]));
    }
    const double scale = start_.x[j] != 0 ? extent_[j] : 1;
    if (std::abs(step[j]) <= length * scale) continue;
    length = std::abs(step[j]) / scale;
    outward = std::abs(at.x[j]) - std::abs(at.x[j] - step[j]);
  }
  if (++trend_.striding; !full || length < 0.5 * trend_.stride || outward <= 0) {
    trend_.stride = length;
    trend_.striding = 0;
  }
  if (trend_.striding >= 100) return divergence(at);
  if (guarded) return std::nullopt;
  if (trend_.anchor.size() > 0 && size_of(at.x - trend_.anchor) <= 1e-9 * size_of(step)) {
    Verdict verdict = judge(at);
    if (verdict.success()) return verdict;
    return Verdict{Reason::cycle,
                   formatted("The iterates repeat in a cycle, with a residual of %.3g. Start "
                             "elsewhere, or use the method 'hybr'.",
                             progress.value)};
  }
  if ((trend_.steps & (trend_.steps - 1)) == 0) trend_.anchor = at.x;
  return std::nullopt;
}

// With a differenced or updated Jacobian the last step leaves some digits, which one more call
// mostly gains.
std::optional<Verdict> Descent::polish(Iterate& at) {
  if (settings_.textbook || settings_.step_tolerance > 2e-8 ||
      norm_ <= 1e-13 * size_of(sizes(at)) || monitor_.exhausted(function_.counts().values)) {
    return std::nullopt;
  }
  const Vector step = -model_.solve(residuals_).cwiseQuotient(columns_);
  if (!(size_of(step) <= settings_.step_tolerance * size_of(sizes(at)))) return std::nullopt;
  Iterate trial{at.x + step, {}};
  function_.values(trial.x, trial.values);
  if (!(rows_.cwiseProduct(trial.values).norm() < norm_)) return std::nullopt;
  at = std::move(trial);
  return monitor_.record({at.x, at.values.stableNorm(), function_.counts().values, step.norm()});
}

bool Descent::at_rounding_level(const Iterate& at) const {
  const Vector magnitudes = sizes(at);
  // The weighted columns have norms of at most one, which gives a bound that is quick to test.
  if (norm_ > 1e-12 * columns_.dot(magnitudes)) return false;
  // An old Jacobian may overstate the terms.
  if (moved_ && model_.solve(residuals_).norm() > 1e-11 * size_of(magnitudes)) return false;
  return (at.values.array().abs() <= 4 * epsilon * model_.term_sizes(magnitudes).array()).all();
}

// Whether a residual is small only beside the size that its variables had at the start. The root
// may then be tiny and not zero, which a few more steps will show.
bool Descent::leans_on_floor(const Iterate& at) const {
  if ((at.x.array().abs() >= 1e-6 * extent_.array()).all()) return false;
  return (at.values.array().abs() > 1e-8 * model_.term_sizes(at.x.cwiseAbs()).array()).any();
}

double Descent::gain(const Iterate& at) const {
  return first_rows_.cwiseProduct(at.values).norm() /
         std::max(first_rows_.cwiseProduct(start_.values).norm(), 1e-300);
}

// Multiplied by a variable that has run off, any floor makes a term that hides the residual.
bool Descent::floor_misleads(const Iterate& at) const {
  return (at.x.array().abs() > 1e8 * extent_.array() && extent_.array() > 0).any() &&
         gain(at) > 1e-6;
}

// The model may be stale or wrong, so success rests on one more look at the function itself.
std::optional<Verdict> Descent::confirm(const Iterate& at, Reason reason) const {
  const double tolerance = std::max(settings_.step_tolerance, 1e-10);
  const double reach = std::clamp(10 * tolerance, 1e-4, 0.1);
  const Vector magnitudes = floor_misleads(at) ? sizes(at, 0) : sizes(at);
  const double distance = Diagnosis(function_, at, start_.x, magnitudes).distance_to_root(reach);
  if (std::isnan(distance)) {
    // All is zero nearby. Far out, that is the underflow of a function that only tends to zero.
    const bool far = (at.x.array().abs() > 10 * extent_.array()).any();
    if (far || trend_.striding >= 12) return divergence(at);
  } else if (distance > std::min(tolerance, 0.5 * reach)) {
    return std::nullopt;
  }
  return Verdict{reason, formatted("The solution converged: the residual is %.2g of the function's "
                                   "scale (tolerance %.2g).",
                                   std::fmax(distance, 0), tolerance)};
}

Verdict Descent::divergence(const Iterate& at) const {
  return {Reason::diverged,
          formatted("The iterates diverged, from |x| = %.3g to %.3g. There may be no finite root; "
                    "try another start.",
                    start_.x.stableNorm(), at.x.stableNorm())};
}

Verdict Descent::judge(const Iterate& at) {
  renew(at, rows_.size() == 0);
  if (trend_.striding >= 12) return divergence(at);
  if (Diagnosis(function_, at, start_.x, sizes(at)).at_pole()) {
    return {Reason::pole,
            formatted("The point is a pole, with a residual of %.3g. Start elsewhere.",
                      at.values.stableNorm())};
  }
  const Verdict noisy{Reason::precision_limit,
                      formatted("The solution converged: the residual, %.2g, is within the "
                                "function's rounding or noise.",
                                at.values.stableNorm())};
  // A root at zero leaves x without a size of its own, so the second look borrows the start's.
  const bool shrunk = (at.x.array().abs() < 1e-2 * extent_.array()).any();
  const bool floorless = floor_misleads(at);
  for (const double floor : {floorless ? 0.0 : 1e-6, 1.0}) {
    if (floor == 1 && (!shrunk || floorless)) break;
    const Diagnosis diagnosis(function_, at, start_.x, sizes(at, floor));
    if (gain(at) <= 1e-6 && diagnosis.distance_to_root(1e-4) <= 1e-11) return noisy;
    if (diagnosis.within_noise(model_.term_sizes(sizes(at, floor)), first_rows_)) return noisy;
  }
  // A least-squares fit that came first has left no strides to count.
  const double far = trend_.striding > 0 ? 1e8 : 1e30;
  if (((at.x.array().abs() > far * extent_.array()) && extent_.array() > 0).any()) {
    return divergence(at);
  }
  Vector magnitudes = sizes(at, 1e-2);
  for (double& magnitude : magnitudes) magnitude = magnitude > 0 ? magnitude : 1;
  return Diagnosis(function_, at, start_.x, magnitudes)
      .explain_stall(model_.jacobian(), model_.source(), rows_);
}

}  // namespace talweg::roots
