#include "examiner.hpp"

#include <utility>

#include "krylov.hpp"
#include "probes.hpp"

namespace talweg::minimization {
namespace {

// A measured forecast may exceed the method's own by this factor and still confirm it.
constexpr double confirming_slack = 100;

Verdict saddle_verdict(const Run& run) {
  return {Reason::saddle,
          formatted("The gradient vanishes, but this is no %s: the function is better by %.3g "
                    "nearby. Start elsewhere, or turn textbook off to escape such points.",
                    run.sign > 0 ? "minimum" : "maximum", run.at.value - run.trial.value)};
}

// Terms of third order, such as x y z, show only in a direction that mixes the flat ones. Each is
// turned to point into the box.
Vector mix_doubtful_directions(const Run& run, const Curvature& curvature) {
  Vector inward(run.n), mixed = Vector::Zero(run.n);
  for (Index i = 0; i < run.n; ++i) {
    inward[i] = (run.at.x[i] >= run.box.upper_at(i) ? -1 : 1) / run.extent[i];
  }
  for (std::size_t k = 0; k < curvature.doubtful; ++k) {
    const Vector& direction = curvature.directions[k];
    const Vector relative = direction.cwiseProduct(inward);
    const double weight = (1 + 1 / (static_cast<double>(k) + 2)) / relative.cwiseAbs().maxCoeff();
    mixed += std::copysign(weight, relative.sum()) * direction;
  }
  return mixed;
}

}  // namespace

Examiner::Examiner(Run& run, Direction& direction)
    : run_(run),
      direction_(direction),
      patience_(std::min<Index>(10 + run.n, 100)),
      next_review_(100 + 20 * run.n) {}

// Either f has reached its own rounding, or f is heading for zero, where it has none, and x has
// stopped moving. Differences cannot see as far as a true gradient.
bool Examiner::is_settled(const Forecast& forecast, double slack) const {
  const bool sharp = run_.analytic();
  const double value_tolerance = (sharp ? 4 * epsilon : 3e-14) * std::abs(run_.at.value);
  const double decrease = forecast.decrease / slack;
  const double distance = forecast.distance / std::sqrt(slack);
  return (decrease <= value_tolerance && distance <= (sharp ? 1e-6 : 1e-4)) ||
         (decrease <= 1e-16 * run_.depth() && distance <= (sharp ? 1e-10 : 3e-9));
}

// Whether the decrease is beyond reach, however far x might still move.
bool Examiner::is_rounding(const Forecast& forecast, double floor) const {
  const double rounding = (run_.analytic() ? 400 * epsilon : 3e-12) * std::abs(run_.at.value);
  return forecast.decrease <= rounding + 4 * run_.noise + floor;
}

// At a singular minimum of zero, f shrinks for ever and x follows slowly. That is accepted once the
// method has stopped making headway, since a start that was very far off looks the same until then.
bool Examiner::is_vanishing(const Forecast& forecast, Concern concern) const {
  if (concern == Concern::settled || !(forecast.distance <= 0.03)) return false;
  const double value = std::abs(run_.at.value), remaining = std::max(value, forecast.decrease);
  if (concern == Concern::stalled) return remaining <= 1e-12 * run_.depth();
  return remaining <= 1e-16 * run_.depth() && value <= 1e3 * forecast.decrease;
}

// A variable that cancels out of f, as a common shift does in a softmax, has such a slope. A search
// that trusted it would go on until the function overflows.
bool Examiner::is_level(const Vector& step) const {
  const double floor = std::min(4 * run_.resolution(), 1e-13 * run_.gained());
  const double length = step.cwiseQuotient(run_.extent).cwiseAbs().maxCoeff();
  return std::abs(run_.at.gradient.dot(step)) < floor * length;
}

Concern Examiner::watch(const Forecast& forecast) {
  if (std::exchange(excused_, false)) return Concern::none;
  if (std::exchange(following_up_, false)) return Concern::lingering;
  if (run_.monitor.iterations() >= next_review_ && !run_.options.textbook) {
    next_review_ = 2 * run_.monitor.iterations();
    return Concern::slow;
  }
  if (run_.options.tolerances.any()) return Concern::none;
  // Forward differences are given up before the steps are as short as theirs.
  const bool coarse = !run_.analytic() && !run_.refined;
  if (is_settled(forecast, credit_ * (coarse ? 10 : 1)) ||
      (coarse && forecast.distance <= 1e-5 && forecast.decrease <= 1e-10 * run_.depth() &&
       forecast.decrease >= 1e-6 * std::abs(run_.at.value))) {
    return Concern::settled;
  }
  const double value = std::abs(run_.at.value);
  if (value < 0.1 * lingering_value_ && value > 1e-40 * run_.depth()) {
    lingering_value_ = value;
    lingered_ = 0;
  }
  const bool lingers = forecast.decrease <= credit_ * (run_.resolution() + 1e-18 * run_.depth());
  return lingers && ++lingered_ >= patience_ ? Concern::lingering : Concern::none;
}

Finding Examiner::examine(Concern concern) {
  lingered_ = 0;
  lingering_value_ = infinity;
  mark_free_variables();
  if (concern == Concern::settled && !run_.analytic() && !run_.refined) {
    // Often forward differences have done well enough, which is cheaper to show than to refine
    // them.
    if (const auto gradient = central_gradient(run_)) {
      if (auto verdict = look_quickly(*gradient)) return {std::move(verdict), false, {}};
    }
  }
  if (concern != Concern::slow && !run_.analytic()) {
    const bool stale = refined_at_.size() == 0 || run_.distance(run_.at.x - refined_at_) > 1e-3;
    if ((stale || concern == Concern::stalled) && refine()) return {};
  }
  if (concern == Concern::settled) {
    if (auto verdict = look_quickly(run_.at.gradient)) return {std::move(verdict), false, {}};
  }
  Finding finding = look_closely(concern);
  if (!finding.verdict && !finding.lower) {
    excused_ = true;
    if (concern != Concern::slow) credit_ *= 0.01;
  }
  return finding;
}

Finding Examiner::examine_stationary() {
  mark_free_variables();
  Vector residual = free_.cwiseQuotient(run_.scale);
  for (double& entry : residual) entry *= run_.random();
  const KrylovSolution probe =
      conjugate_gradients([&](const Vector& v, Vector& image) { difference_product(v, image); },
                          [&](const Vector& v, Vector& image) {
                            if (!direction_.apply_model(v, image))
                              image = v.cwiseProduct(run_.scale.cwiseAbs2());
                            image.array() *= free_.array();
                          },
                          residual, run_.scale, 0.03, std::min<Index>(run_.n, 20));
  if (probe.bend.size() == 0) return {};
  // On a mere slope that a loose tolerance accepts, f falls on one side only.
  const double stride = 0.01 / probe.bend.cwiseQuotient(run_.extent).cwiseAbs().maxCoeff();
  run_.place(std::copysign(stride, probe.bend.dot(run_.at.gradient)), probe.bend, run_.trial.x);
  if (run_.value(run_.trial.x) > run_.at.value) return {};
  Survey survey(run_);
  survey.walk(probe.bend);
  if (!survey.found_lower()) return {};
  if (auto verdict = gradient_verdict(run_)) return {std::move(verdict), false, {}};
  if (run_.options.textbook) return {saddle_verdict(run_), false, {}};
  run_.differentiate(run_.trial);
  return {std::nullopt, run_.trial.gradient.allFinite(), {}};
}

bool Examiner::refine() {
  if (++refinements_ > 12) return false;
  refined_at_ = run_.at.x;
  run_.refined = true;
  if (!run_.objective.refine_derivatives(run_.at.x)) return false;
  run_.trial = run_.at;
  run_.differentiate(run_.trial);
  if (!run_.trial.gradient.allFinite()) return false;
  run_.at.gradient = run_.trial.gradient;
  return true;
}

// A variable that is pushed against its bound too weakly to matter may still lead downhill.
void Examiner::mark_free_variables() {
  free_.setOnes(run_.n);
  if (run_.box.empty()) return;
  const double weak = 10 * run_.resolution();
  for (Index i = 0; i < run_.n; ++i) {
    const bool pushed = run_.held(i) && std::abs(run_.at.gradient[i]) * run_.extent[i] > weak;
    if (pushed || run_.fixed(i)) free_[i] = 0;
  }
}

// A difference of gradients, which costs less than a kernel's exact product and needs no program
// built. The variables that have no room ahead go backward, in a second difference.
void Examiner::difference_product(const Vector& direction, Vector& product) {
  const double step = (run_.analytic() ? 1e-7 : 1e-4) / run_.distance(direction);
  Point& point = run_.trial;
  product.setZero(run_.n);
  for (const double side : {step, -step}) {
    point.x = run_.at.x;
    for (Index i = 0; i < run_.n; ++i) {
      const double ahead = point.x[i] + step * direction[i];
      const bool fits = ahead >= run_.box.lower_at(i) && ahead <= run_.box.upper_at(i);
      if (fits == (side > 0)) point.x[i] += side * direction[i];
    }
    run_.box.clamp(point.x);
    if (point.x == run_.at.x) continue;
    if (run_.objective.derivatives() == Source::user) {
      point.value = run_.at.value;  // The user's gradient has no need of it.
      run_.differentiate(point);
    } else {
      run_.evaluate(point);
    }
    product += (point.gradient - run_.at.gradient).cwiseProduct(free_) / side;
  }
}

// Solves a system in the Hessian for a random right-hand side, with the method's model as the
// preconditioner. The residual cannot fall until the iteration has met every direction in which the
// curvature is negative or far below the model's, and a good model needs only a few products.
std::optional<Verdict> Examiner::look_quickly(const Vector& accurate_gradient) {
  const Vector gradient = accurate_gradient.cwiseProduct(free_);
  Vector step;
  if (run_.noise > 0 || !direction_.apply_model(gradient, step)) return std::nullopt;
  step.array() *= -free_.array();
  const double decrease = -0.5 * gradient.dot(step), distance = run_.distance(step);
  if (!(decrease >= 0) || !is_settled({decrease, distance}, confirming_slack)) return std::nullopt;

  const Matrix* model = direction_.inverse_hessian();
  const Vector widths = model ? Vector(model->diagonal().cwiseSqrt()) : run_.scale;
  Vector residual = free_.cwiseQuotient(widths);
  for (double& entry : residual) entry *= run_.random();
  const KrylovSolution probe = conjugate_gradients(
      [&](const Vector& v, Vector& image) { difference_product(v, image); },
      [&](const Vector& v, Vector& image) {
        direction_.apply_model(v, image);
        image.array() *= free_.array();
      },
      residual, widths, 0.05, std::min(run_.n + 2, 20 + run_.monitor.iterations() / 2));
  if (!probe.solved || probe.amplification > 1e3) return std::nullopt;
  const double factor = std::max(probe.amplification, 1.0);
  const Forecast forecast{factor * decrease, factor * distance};
  if (!is_settled(forecast, confirming_slack)) return std::nullopt;

  // A wrong gradient vanishes where f still slopes, and f then falls on one side. The rounding of
  // differences can pass for curvature, and f then fails to rise as promised on one side or both.
  if (run_.objective.derivatives() != Source::exact && !free_.isZero(0)) {
    const double threshold = significant_change(run_);
    const double promised = 500 * threshold;
    const double stride = std::sqrt(2 * promised / probe.x.dot(residual));
    const double least = 0.7 * promised - 2 * std::sqrt(promised) * std::sqrt(forecast.decrease);
    // If so slight a rise takes so long a stride, some variable is flat, whatever the others do.
    const double length = stride * probe.x.cwiseQuotient(run_.extent).cwiseAbs().maxCoeff();
    if (!run_.analytic() && length > 3e-3) return std::nullopt;
    double bend = 0;
    for (const double side : {stride, -stride}) {
      run_.place(side, probe.x, run_.trial.x);
      if (!run_.trial.x.allFinite()) return std::nullopt;
      const double change = run_.value(run_.trial.x) - run_.at.value;
      if (change < -threshold - forecast.decrease) return std::nullopt;
      if (!run_.analytic() && change < least && run_.trial.x == run_.at.x + side * probe.x) {
        return std::nullopt;
      }
      bend += change;
    }
    if (!run_.analytic() && bend < 100 * threshold) return std::nullopt;
  }

  // An inflection, a shelf or a kink may also pass so far, but f does not rise beyond it as the
  // model says.
  if (distance > 0) {
    const double stride = 1e-3 / step.cwiseQuotient(run_.extent).cwiseAbs().maxCoeff();
    const double expected = decrease * stride * stride / factor;
    run_.place(stride, step, run_.trial.x);
    const double rise = run_.value(run_.trial.x) - run_.at.value;
    if (!(rise > significant_change(run_) && rise > 0.05 * expected)) return std::nullopt;
  } else if (!free_.isZero(0) && !run_.analytic()) {
    return std::nullopt;
  }
  return converged(forecast);
}

Finding Examiner::look_closely(Concern concern) {
  if (free_.isZero(0)) {
    return {Verdict{Reason::converged, "Converged: every variable is held by a bound."}, false, {}};
  }
  const bool stalled = concern == Concern::stalled, textbook = run_.options.textbook;
  const Source source = run_.objective.second_derivatives();
  measure_noise(run_);
  Curvature curvature = measure_curvature(run_, free_);
  const Forecast whole{-0.5 * run_.at.gradient.dot(curvature.step), run_.distance(curvature.step)};
  const Forecast forecast = whole.decrease < curvature.firm.decrease ? whole : curvature.firm;
  const bool settled = is_settled(forecast, confirming_slack);
  const bool finished =
      settled || is_rounding(forecast, curvature.rounding) || is_vanishing(forecast, concern);

  // Each escape from a kink gains a little, and leads straight to the next stall.
  const bool hopeful = !stalled || (++stalls_ <= 30 && futile_steps_ < 3);
  const bool promising =
      !is_settled(whole, confirming_slack) && !is_rounding(whole, curvature.rounding);
  // Newton steps in a row tell whether f is really heading for zero.
  const bool vanishing = is_vanishing(whole, concern);
  const bool tried = newton_steps_ >= (source == Source::exact ? 30 : 3);
  const bool vanished =
      vanishing && whole.distance <= 1e-4 && (tried || whole.decrease <= 1e-40 * run_.depth());
  // Slopes can still place x where f has too large a constant part to show any change.
  const bool imprecise = run_.analytic() && !settled && futile_steps_ < 3 &&
                         is_rounding(whole, 0) && forecast.distance > 0.5 * whole.distance;
  if (hopeful && !textbook && !vanished && (promising || imprecise) && !is_level(curvature.step)) {
    LineSearch search;
    search.kind = LineSearch::Kind::wolfe;
    if (search_along(run_, curvature.step, search, 1) > 0) {
      const double gain = run_.at.value - run_.trial.value;
      const bool useful = gain > 2 * run_.resolution() + curvature.rounding;
      if (!useful || gain < 1e-3 * whole.decrease) ++futile_steps_;
      if (useful || imprecise) {
        newton_steps_ += vanishing;
        following_up_ = vanishing && !stalled && newton_steps_ < 100;
        return escape(curvature, concern);
      }
    }
  }
  if (!finished) {
    if (!stalled) return {};
    if (auto verdict = gradient_verdict(run_)) return {std::move(verdict), false, {}};
  }

  const std::size_t walks = std::min(curvature.directions.size(), most_walks);
  Survey survey(run_, curvature.rounding + (finished ? 4 * forecast.decrease : 0));
  const auto walls = std::span(curvature.directions).subspan(curvature.doubtful);
  for (std::size_t k = 0; k < walks; ++k) {
    survey.walk(curvature.directions[k], k < curvature.doubtful ? walls : walls.first(0));
  }
  if (curvature.doubtful > 0 || curvature.inverse.size() == 0) survey.walk(curvature.step);
  if (curvature.doubtful > 0) survey.walk((run_.at.x - run_.start).cwiseProduct(free_));
  if (curvature.doubtful > 1) survey.walk(mix_doubtful_directions(run_, curvature));
  if (survey.found_lower()) {
    if (auto verdict = finished ? gradient_verdict(run_) : std::nullopt) {
      return {std::move(verdict), false, {}};
    }
    if (textbook) return {finished ? saddle_verdict(run_) : stall_verdict(forecast), false, {}};
    run_.differentiate(run_.trial);
    if (!hopeful || !run_.trial.usable()) return {stall_verdict(forecast), false, {}};
    // The Hessian here says little about a point that far away.
    curvature.inverse.resize(0, 0);
    curvature.scale = run_.extent.cwiseMax(run_.trial.x.cwiseAbs());
    return escape(curvature, concern);
  }
  if (auto verdict = survey.objection()) return {std::move(verdict), false, {}};
  if (!finished || (source != Source::exact && !values_agree(run_, curvature))) {
    return {stall_verdict(forecast), false, {}};
  }
  const bool noisy = run_.noise > 1e3 * epsilon * std::abs(run_.at.value) + curvature.rounding;
  if (settled || (!stalled && !noisy)) return {converged(forecast), false, {}};
  return {Verdict{Reason::precision_limit,
                  formatted("Converged as far as the function's precision allows: the improvement "
                            "that remains is about %.1e, and its values scatter by %.1e.",
                            forecast.decrease, run_.resolution() + curvature.rounding)},
          false,
          {}};
}

Finding Examiner::escape(Curvature& curvature, Concern concern) {
  if (concern == Concern::lingering && !following_up_) patience_ += patience_ / 2;
  if (curvature.scale.allFinite() && curvature.scale.minCoeff() > 1e-150) {
    run_.scale = curvature.scale;
  }
  if (!curvature.inverse.allFinite()) curvature.inverse.resize(0, 0);
  // The noise belongs to the point where it was measured.
  if (run_.at.value - run_.trial.value > 100 * run_.noise) run_.noise = 0;
  return {std::nullopt, true, std::move(curvature.inverse)};
}

Verdict Examiner::converged(const Forecast& forecast) const {
  const double tolerance =
      confirming_slack * std::max((run_.analytic() ? 4 * epsilon : 3e-14) * std::abs(run_.at.value),
                                  1e-16 * run_.depth());
  return {Reason::converged,
          formatted("Converged: the improvement that remains is about %.1e, within the tolerance "
                    "of %.1e.",
                    std::abs(forecast.decrease), std::max(tolerance, forecast.decrease))};
}

Verdict Examiner::stall_verdict(const Forecast& forecast) {
  if (auto verdict = pole_verdict(run_)) return *verdict;
  return {Reason::stalled,
          formatted("No step helps, though the derivatives promise an improvement of %.1e against "
                    "rounding of %.1e. The function may have a kink, a jump or an edge here: try "
                    "Nelder-Mead, or state the edge as a bound or a constraint.",
                    forecast.decrease, run_.resolution())};
}

}  // namespace talweg::minimization
