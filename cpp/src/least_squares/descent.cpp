// Levenberg-Marquardt as a scaled trust-region method (Moré, 1978), and Gauss-Newton with
// backtracking. Every test compares the residuals with themselves, so units do not matter.
#include "descent.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace talweg {
namespace {

using Method = LeastSquaresOptions::Method;

// The cost is creeping if this many steps lower it by less than this fraction.
constexpr Index creep_window = 30;
constexpr double creep_fraction = 1e-8;

// Poor steps later than this suggest a curved valley. Bending cuts the evaluations on NIST's
// regressions to less than a third.
constexpr Index steps_before_bending = 4;

// Once well predicted steps have left only this share of the cost to gain, one that fails has met
// the function's noise. Measuring the noise would make a fit through an ODE solver five times as
// long.
constexpr double polished = 1e-11;

// At a multiple root each step gains only a constant factor, and near zero it can do so for ever.
constexpr Index steady_steps_to_end = 20;

}  // namespace

void Descent::solve(VectorFunction& function, const Vector& start, const Box& box,
                    const LeastSquaresOptions& options, Monitor& monitor,
                    LeastSquaresResult& result) {
  const Index n = function.size();
  const auto fits = [n](const Vector& vector) { return vector.size() == 0 || vector.size() == n; };
  if (n == 0 || start.size() != n || !fits(box.lower) || box.upper.size() != box.lower.size() ||
      !fits(options.variable_scale)) {
    throw std::invalid_argument("the start, bounds and scale must have one entry per variable");
  }
  for (Index j = 0; j < box.lower.size(); ++j) {
    if (!(box.lower[j] <= box.upper[j])) throw std::invalid_argument("the bounds are out of order");
  }
  function_ = &function;
  box_ = &box;
  options_ = &options;
  monitor_ = &monitor;
  refined_ = out_of_budget_ = avoids_poles_ = false;
  leaps_.clear();
  start_ = start;
  box.clamp(start_);
  function.set_bounds(box);
  linearizer_.attach(function, box, options.loss);

  const std::optional<Ending> trouble = begin();
  monitor.start({current_.x, true_cost(), linearizer_.evaluations});
  if (trouble) {
    current_.factor.setConstant(n + 1, n + 1, not_a_number);
    current_.gradient.setConstant(n, not_a_number);
  }
  result.ending = trouble ? *trouble : search();
  report(result);
}

std::optional<LeastSquaresEnding> Descent::begin() {
  current_.x = start_;
  linearizer_.gain = linearizer_.curvature_floor = 1;
  linearizer_.evaluate(current_, true);
  if (!options_->loss.robust() && !(current_.cost > 1e-100 && current_.cost < 1e100)) {
    linearizer_.choose_gain(current_);
  }
  if (!std::isfinite(current_.cost)) return ending(Kind::residuals_not_finite);
  start_cost_ = current_.cost;
  if (linearizer_.complete(current_)) return std::nullopt;

  // A derivative can be infinite at a single point, as that of a square root is at zero.
  Vector nearby = start_;
  for (Index j = 0; j < nearby.size(); ++j) {
    const double room = box_->upper_at(j) - start_[j], step = 1e-6 * magnitude(j);
    nearby[j] += room > 0 ? std::min(step, room / 2) : -step;
  }
  if (!linearize_at(nearby)) return ending(Kind::jacobian_not_finite);
  current_.swap(trial_);
  return std::nullopt;
}

// A bold first step can throw a parameter onto a plateau, from which no derivative leads back. So
// a fit that fails, or loses rank, is repeated with a differently shaped trust region. One
// that has jumped over a pole may be trapped behind it, and is repeated without such steps.
LeastSquaresEnding Descent::search() {
  Ending best = attempt(Scaling::columns);
  if (options_->method == Method::gauss_newton) return best;
  for (const Scaling scaling : {Scaling::magnitudes, Scaling::uniform, Scaling::columns}) {
    avoids_poles_ = scaling == Scaling::columns;
    if (avoids_poles_ ? leaps_.empty() : best.success() && !degenerate_) continue;
    if (best.kind == Kind::monitor || best.kind == Kind::wrong_jacobian) break;
    if (current_.x == start_ || monitor_->exhausted(linearizer_.evaluations)) break;
    if (avoids_poles_ && !has_crossed_pole()) break;
    const double best_cost = true_cost(), best_gain = linearizer_.gain;
    const bool was_degenerate = degenerate_;
    best_.swap(current_);
    const std::optional<Ending> trouble = begin();
    Ending next = trouble ? *trouble : attempt(scaling);
    // Coming to the same valley by another way does not give it an end.
    if (best.kind == Kind::runs_off && next.kind == Kind::curved_minimum &&
        has_outgrown_start(best.variable) && true_cost() > 0.99 * best_cost) {
      next = ending(Kind::runs_off, current_.x[best.variable], 0, best.variable);
    }
    const double margin = next.success() && !best.success() ? 1e-9 : -1e-9;
    if (!trouble && true_cost() < best_cost + margin * std::abs(best_cost)) {
      best = next;
      continue;
    }
    current_.swap(best_);
    linearizer_.gain = best_gain;
    degenerate_ = was_degenerate;
    if (next.kind == Kind::monitor) {
      return best.success() && next.reason() != Reason::callback ? best : next;
    }
  }
  return best;
}

LeastSquaresEnding Descent::attempt(Scaling scaling) {
  const Index n = start_.size();
  const Limits& limits = monitor_->limits;
  const bool limited = limits.iterations != unlimited || limits.evaluations != unlimited;
  patience_ = limited ? unlimited : 1000 + 100 * n;
  scaling_ = scaling;
  highest_rank_ = steady_steps_ = 0;
  degenerate_ = faithful_ = false;
  longest_columns_.setZero(n);
  presses_.assign(n, 0);
  last_gain_at_ = current_.x;
  last_gain_cost_ = true_cost();
  pose();
  start_rounding_ = rounding_;
  for (int round = 0;; ++round) {
    reset_region();
    const Ending stop = descend();
    if (stop.kind == Kind::monitor || stop.kind == Kind::out_of_patience) return stop;
    if (const std::optional<Ending> verdict = diagnose(stop)) return *verdict;
    if (round >= 50 + 5 * n) return ending(Kind::stalled, offset(), options_->offset_tolerance);
    pose();
  }
}

double Descent::magnitude(Index j) const {
  const double largest = std::max(std::abs(current_.x[j]), std::abs(start_[j]));
  return largest > 0 ? largest : 1;
}

double Descent::rank_tolerance() const { return !differenced() ? 1e-13 : refined_ ? 1e-10 : 3e-8; }

bool Descent::binding(Index j) const {
  if (box_->empty()) return false;
  const double x = current_.x[j], slope = current_.gradient[j];
  const double room = slope > 0 ? x - box_->lower[j] : slope < 0 ? box_->upper[j] - x : infinity;
  // A bound where the function or its derivative is not finite can only be approached.
  return room <= 1e-12 * magnitude(j) && room * current_.norms[j] <= 1e-12 * residual_norm();
}

void Descent::pose() {
  const Index n = start_.size();
  const Vector& norms = current_.norms;
  const bool scale_given = options_->variable_scale.size() > 0;
  const double residuals = residual_norm();
  subproblem_.free.clear();
  scale_.resize(n);
  double terms = 0;
  for (Index j = 0; j < n; ++j) {
    longest_columns_[j] = std::max(longest_columns_[j], norms[j]);
    if (scaling_ != Scaling::columns) {
      scale_[j] = scaling_ == Scaling::magnitudes ? 1 / magnitude(j) : 1;
    } else if (scale_given) {
      scale_[j] = 1 / options_->variable_scale[j];
    } else {
      // A nearly flat column would let its variable leap by many times its own size.
      const double least = start_[j] == 0 ? 0 : 0.01 * residuals / magnitude(j);
      scale_[j] = std::max(longest_columns_[j], least);
    }
    if (norms[j] > 0 && !binding(j)) subproblem_.free.push_back(j);
    terms += std::pow(norms[j] * current_.x[j], 2);
  }
  subproblem_.pose(current_, rank_tolerance());
  highest_rank_ = std::max(highest_rank_, subproblem_.rank);
  rounding_ = epsilon * std::sqrt(terms);
  blur_ = residuals * (32 * epsilon * residuals + 4 * rounding_);
}

void Descent::reset_region() {
  secant_.forget();
  if (options_->method == Method::gauss_newton) {
    radius_ = 1;
    return;
  }
  // At first the variables may change by about their own size, unless that would do nothing.
  double squares = 0, least = infinity;
  for (const Index j : subproblem_.free) {
    squares += std::pow(scale_[j] * current_.x[j], 2);
    least = std::min(least, residual_norm() * (scale_[j] / current_.norms[j]));
  }
  radius_ = squares > 0 ? std::sqrt(squares) : least;
  if (scaling_ == Scaling::magnitudes) radius_ *= 0.1;

  if (scaling_ == Scaling::columns) radius_ = std::max(radius_, 1e-6 * least);
}

std::optional<LeastSquaresEnding> Descent::converged() {
  const double cost = std::abs(current_.cost), decrement = subproblem_.decrement;
  // Variables that have run off to huge values make everything look like rounding.
  const bool credible =
      rounding_ <= 1e3 * start_rounding_ || rounding_ * rounding_ <= 1e-12 * start_cost_;
  const double lost = credible ? 0.5 * rounding_ * rounding_ : 0;
  if (cost <= lost || (cost < 1e-250 && start_cost_ > 1e-100) ||
      steady_steps_ >= steady_steps_to_end) {
    return ending(Kind::zero_residual, residual_norm() / linearizer_.gain);
  }
  // Difference quotients are too rough to confirm much more.
  const double tolerance = options_->offset_tolerance * (differenced() ? 5 : 1);
  if (decrement <= tolerance * tolerance * cost) {
    return ending(Kind::small_offset, offset(), tolerance);
  }
  if (decrement <= lost) return ending(Kind::rounding, offset());
  if (decrement <= options_->cost_tolerance * cost) {
    return ending(Kind::small_change, decrement / cost, options_->cost_tolerance);
  }
  return std::nullopt;
}

// The caller's own, looser tests, on the step to the trial point. A step that is short only because
// the trust region is still growing does not count.
std::optional<LeastSquaresEnding> Descent::close_enough(const Subproblem::Step& step,
                                                        double ratio) const {
  if (ratio < 0.25 || (step.limited && ratio > 0.99)) return std::nullopt;
  const double change = (current_.cost - trial_.cost) / std::abs(current_.cost);
  if (options_->cost_tolerance > 0 && change <= options_->cost_tolerance) {
    return ending(Kind::small_change, change, options_->cost_tolerance);
  }
  if (options_->step_tolerance == 0) return std::nullopt;
  double largest = 0;
  for (const Index j : subproblem_.free) {
    largest = std::max(largest, std::abs(trial_.x[j] / current_.x[j] - 1));
  }
  if (largest > options_->step_tolerance) return std::nullopt;
  return ending(Kind::small_step, largest, options_->step_tolerance);
}

// Forward differences err by 1e-8 times the imbalance of the variables' terms, and conditioning
// magnifies that. A larger error would also have spoiled the last prediction.
bool Descent::differences_suffice() const {
  if (!faithful_ || !current_.well_conditioned) return false;
  double largest = 0, least = infinity;
  for (const Index j : subproblem_.free) {
    largest = std::max(largest, current_.norms[j] * magnitude(j));
    least = std::min(least, std::abs(current_.factor(j, j)) * magnitude(j));
  }
  return largest <= 100 * least;
}

// When convergence is so quick that the next step is sure to be the last, the residuals there
// confirm it, and differencing once more would only repeat the Jacobian to five digits.
std::optional<LeastSquaresEnding> Descent::finish_early(double last_decrement) {
  if (!options_->spare_last_jacobian || !differenced() || options_->loss.robust())
    return std::nullopt;
  const double expected = offset() * std::sqrt(subproblem_.decrement / last_decrement);
  const double tolerance = 10 * options_->offset_tolerance;
  if (!(offset() <= 1e-5 && expected <= tolerance) || !differences_suffice() || suspicious() ||
      monitor_->exhausted(linearizer_.evaluations)) {
    return std::nullopt;
  }
  const Subproblem::Step step = propose();
  if (step.limited) return std::nullopt;
  linearizer_.evaluate(trial_, false);
  if (!(std::abs(current_.cost - trial_.cost - step.predicted) <= 0.1 * step.predicted + blur_)) {
    return std::nullopt;
  }
  const double distance = (trial_.x - current_.x).norm();
  current_.x.swap(trial_.x);
  current_.residuals.swap(trial_.residuals);
  current_.cost = trial_.cost;
  auto verdict = monitor_->record({current_.x, true_cost(), linearizer_.evaluations, distance});
  return verdict ? imposed(std::move(*verdict)) : ending(Kind::small_offset, expected, tolerance);
}

// Runs until a convergence test holds or the steps stop helping.
LeastSquaresEnding Descent::descend() {
  if (const auto verdict = converged()) return *verdict;
  double checkpoint = current_.cost, drift = 0, least_decrement = subproblem_.decrement;
  int idle = 0, tiny_steps = 0;
  bool rejected = false;
  for (Index trials = 1;; ++trials) {
    if (auto limit = monitor_->exhausted(linearizer_.evaluations))
      return imposed(std::move(*limit));
    if (patience_-- <= 0) return ending(Kind::out_of_patience, offset());
    const Subproblem::Step step = propose();
    if (!(step.predicted > 0)) break;
    const bool blind = step.predicted <= blur_;
    double ratio = judge(step);
    if (ratio < 0.75 && trials > steps_before_bending && !blind) ratio = bend(step, ratio);
    if (ratio > 1e-4 && !blind) {
      if (avoids_poles_ && crosses_pole(current_.x, trial_.x)) ratio = 0;
      note_leap(ratio);
    }
    resize_region(step, ratio);
    const bool polishing = differenced() && !refined_ && !step.limited &&
                           subproblem_.decrement <= polished * current_.cost &&
                           differences_suffice();
    if (polishing && !(ratio > 0.25)) return ending(Kind::rounding, offset());
    if (!blind && !polishing) faithful_ = std::abs(ratio - 1) < 0.3;
    const double last_decrement = subproblem_.decrement;
    if (ratio > 1e-4) {
      double move = 0;
      for (Index j = 0; j < start_.size(); ++j) {
        move = std::max(move, std::abs(trial_.x[j] - current_.x[j]) / magnitude(j));
      }
      drift += move;
      // Steps as short as those of the forward differences are beyond their accuracy.
      tiny_steps = differenced() && !refined_ && move <= 1e-7 ? tiny_steps + 1 : 0;
      const std::optional<Ending> content = close_enough(step, ratio);
      if (const auto stopped = accept()) return *stopped;
      if (const auto verdict = converged()) return *verdict;
      if (content) return *content;
      if (const auto verdict = finish_early(last_decrement)) return *verdict;
      if (polishing && subproblem_.decrement > 0.25 * last_decrement) {
        return ending(Kind::rounding, offset());
      }
      // Where the cost cannot show progress, the decrement must, or the region must be growing.
      const bool gains =
          subproblem_.decrement < 0.7 * least_decrement || (step.limited && !rejected);
      least_decrement =
          blind ? std::min(least_decrement, subproblem_.decrement) : subproblem_.decrement;
      idle = !blind ? 0 : gains ? idle : idle + 1;
      rejected &= blind;
    } else {
      secant_.distrust();
      rejected = true;
      idle += blind;
    }
    if (idle >= 3 || tiny_steps >= 3) break;
    if (trials % creep_window == 0) {
      const double gain = (checkpoint - current_.cost) / std::abs(current_.cost);
      if (gain > 0 && gain < creep_fraction) {
        if (drift > 1e-3) return ending(Kind::creeping, offset());
        break;
      }
      drift = 0;
      checkpoint = current_.cost;
    }
  }
  return ending(Kind::stalled, offset(), options_->offset_tolerance);
}

Subproblem::Step Descent::propose() {
  const Vector& x = current_.x;
  if (options_->method == Method::gauss_newton) {
    Subproblem::Step step = subproblem_.solve(scale_, infinity, *box_, nullptr, trial_.x);
    if (radius_ < 1) {
      trial_.x = x + radius_ * (trial_.x - x);
      box_->clamp(trial_.x);
      step.predicted *= trial_.x == x ? 0 : radius_ * (2 - radius_);
    }
    return step;
  }
  // A bound is reached only by a variable that keeps pressing toward it. An amplitude that an early
  // step put at exactly zero would switch off the other parameters of its term.
  reach_ = *box_;
  for (Index j = 0; j < reach_.lower.size(); ++j) {
    const auto hold_back = [&](double& bound) {
      const double room = bound - x[j];
      const bool far = std::abs(room) * current_.norms[j] > 1e-4 * residual_norm();
      if (presses_[j] < 2 && far && std::isfinite(room)) bound = x[j] + 0.9 * room;
    };
    hold_back(reach_.lower[j]);
    hold_back(reach_.upper[j]);
  }
  return subproblem_.solve(scale_, radius_, reach_, secant_.matrix(), trial_.x);
}

// Evaluates the trial point, and returns its decrease as a share of the predicted one.
double Descent::judge(const Subproblem::Step& step) {
  linearizer_.evaluate(trial_, true);
  double actual = current_.cost - trial_.cost;
  const bool blind = step.predicted <= blur_ && std::abs(actual) <= 2 * blur_;
  if (blind || actual > 1e-4 * step.predicted) {
    if (!linearizer_.complete(trial_)) return -infinity;
    // The trapezoid rule on the slopes still has digits when the difference of costs has none.
    if (blind) actual = 0.5 * (current_.gradient + trial_.gradient).dot(current_.x - trial_.x);
  }
  return std::isnan(actual) ? -infinity : actual / step.predicted;
}

// A straight step along a curved valley ends on its wall. A second, heavily damped step from there
// drops back to the floor, and the two together can be much longer than one alone. This has the
// effect of geodesic acceleration (Transtrum and Sethna, 2012), without second derivatives.
double Descent::bend(const Subproblem::Step& step, double ratio) {
  if (options_->method == Method::gauss_newton || ratio < -1e4) return ratio;
  if (linearizer_.evaluations >= monitor_->limits.evaluations) return ratio;
  if (ratio <= 1e-4 && !linearizer_.complete(trial_)) return ratio;
  bend_problem_.free = subproblem_.free;
  std::erase_if(bend_problem_.free, [&](Index j) {
    const double x = trial_.x[j];
    return trial_.norms[j] == 0 || x == reach_.lower_at(j) || x == reach_.upper_at(j);
  });
  bend_problem_.pose(trial_, rank_tolerance());
  const double promised =
      bend_problem_.solve(scale_, 0.3 * step.length, reach_, nullptr, bent_.x, 10 * step.damping)
          .predicted;
  if (!(ratio + promised / step.predicted > std::max(0.5, ratio + 0.2))) return ratio;
  linearizer_.evaluate(bent_, true);
  const double bent_ratio = (current_.cost - bent_.cost) / step.predicted;
  if (!(bent_ratio > std::max(ratio, 1e-4)) || !linearizer_.complete(bent_)) return ratio;
  trial_.swap(bent_);
  return bent_ratio;
}

// Poles mostly lie where a variable has not the sign of its start, and spoil a step's prediction.
void Descent::note_leap(double ratio) {
  constexpr std::size_t most_leaps = 4;
  if (avoids_poles_ || std::abs(ratio - 1) < 0.1 || leaps_.size() >= 2 * most_leaps) return;
  if (!(trial_.x.array() * start_.array() < 0).any()) return;
  leaps_.push_back(current_.x);
  leaps_.push_back(trial_.x);
}

void Descent::resize_region(const Subproblem::Step& step, double ratio) {
  // The minimum of the parabola through what was seen along a full step.
  const double shrink = ratio > 0 ? 0.5 : std::clamp(1 / (2 - ratio), 0.25, 0.5);
  if (options_->method == Method::gauss_newton) {
    radius_ = ratio > 1e-4 ? 1 : radius_ * shrink;
  } else if (ratio < 0.25) {
    radius_ = shrink * std::min(radius_, step.length);
  } else if (ratio > 0.75) {
    const double error = std::abs(ratio - 1), growth = error < 1e-3 ? 8 : error < 0.05 ? 3 : 2;
    radius_ = step.limited ? growth * radius_ : std::max(radius_, growth * step.length);
  }
  // Reweighting is safe far from the answer, and the loss's own curvature is quick near it.
  double& floor = linearizer_.curvature_floor;
  floor = std::clamp(floor * (ratio > 0.75 ? 0.3 : ratio < 0.25 ? 3 : 1), 1e-6, 1.0);
}

// Makes the trial point the current one.
std::optional<LeastSquaresEnding> Descent::accept() {
  const Index n = start_.size();
  for (Index j = 0; j < reach_.lower.size() && reach_.lower.size() == box_->lower.size(); ++j) {
    const bool pressed = trial_.x[j] == reach_.lower[j] || trial_.x[j] == reach_.upper[j];
    presses_[j] = pressed ? presses_[j] + 1 : 0;
  }

  const bool steady = trial_.cost < 0.5 * current_.cost && trial_.cost > 1e-3 * current_.cost;
  steady_steps_ = steady ? steady_steps_ + 1 : 0;
  for (Index j = 0; steady_steps_ >= steady_steps_to_end && j < n; ++j) {
    const double size =
        start_[j] != 0 ? magnitude(j) : std::sqrt(start_cost_) / longest_columns_[j];
    if (std::abs(trial_.x[j] - current_.x[j]) > 1e-9 * size) --steady_steps_;
  }
  if (options_->method != Method::gauss_newton) secant_.learn(current_, trial_);
  const double distance = (trial_.x - current_.x).norm();
  current_.swap(trial_);
  if (linearizer_.gain < 1 && current_.cost < 1e-100 && linearizer_.choose_gain(current_)) {
    linearizer_.refresh(current_, false);
    start_cost_ = current_.cost;
    longest_columns_.setZero();
    pose();
    start_rounding_ = rounding_;
    reset_region();
  }
  if (const double cost = true_cost(); cost < 0.99 * last_gain_cost_) {
    last_gain_at_ = current_.x;
    last_gain_cost_ = cost;
  }
  pose();
  auto verdict = monitor_->record({current_.x, true_cost(), linearizer_.evaluations, distance});
  if (verdict) return imposed(std::move(*verdict));
  return std::nullopt;
}

void Descent::report(LeastSquaresResult& result) {
  const Index n = start_.size();
  const double gain = linearizer_.gain;
  result.cost = true_cost();
  result.gradient = current_.gradient / gain / gain;
  if (options_->loss.robust() && !std::isnan(current_.gradient[0])) {
    linearizer_.curvature_floor = 0;  // The covariance wants the loss's own curvature.
    linearizer_.refresh(current_, false);
  }
  result.x = current_.x;
  result.factor.setZero(n, n);
  result.projection.resize(n);
  result.active.resize(n);
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i <= j; ++i) result.factor(i, j) = current_.factor(i, j) * (1 / gain);
    result.projection[j] = current_.factor(j, n) * (1 / gain);
    const double x = current_.x[j];
    result.active[j] = x == box_->lower_at(j) ? -1 : x == box_->upper_at(j) ? 1 : 0;
    if (result.active[j] == 0 && binding(j)) result.active[j] = current_.gradient[j] > 0 ? -1 : 1;
  }
  result.rank_tolerance = rank_tolerance();
  result.evaluations = linearizer_.evaluations;
  result.jacobians = linearizer_.jacobians;
}

void Descent::take_rows(Vector& residuals, Matrix* jacobian) {
  if (current_.stored) {
    residuals.swap(current_.residuals);
    if (jacobian) jacobian->swap(current_.jacobian);
    if (jacobian && !std::isfinite(current_.cost)) {
      jacobian->setConstant(residuals.size(), start_.size(), not_a_number);
    }
  } else if (jacobian) {
    function_->values_and_jacobian(current_.x, residuals, *jacobian);
  } else {
    function_->values(current_.x, residuals);
  }
  if (!jacobian || !options_->loss.robust() || !std::isfinite(current_.cost)) return;
  Vector weights(residuals.size()), adjusted(residuals.size());
  options_->loss.apply(residuals.data(), residuals.size(), 0, weights.data(), adjusted.data());
  for (Index j = 0; j < jacobian->cols(); ++j) jacobian->col(j).array() *= weights.array();
}

}  // namespace talweg
