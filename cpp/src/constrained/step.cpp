// SQP's subproblem and line search.
#include <algorithm>
#include <cmath>

#include "descent.hpp"
#include "talweg/core/interrupt.hpp"
#include "talweg/dense/algebra.hpp"

namespace talweg::constrained {

double Descent::relative_length(const Vector& step) const {
  return largest_entry(step.cwiseQuotient(sizes_));
}

bool Descent::is_near_bound(Index i) const {
  const double x = point_.x[i];
  return std::min(x - problem_.lower[i], problem_.upper[i] - x) < 1e-6 * sizes_[i];
}

/// Without the bounds' terms.
Vector Descent::lagrangian_gradient(const Point& point, const Vector& multipliers) const {
  return objective_weight_ * point.gradient - transpose_times(point.jacobian, multipliers.tail(m_));
}

double Descent::lagrangian_change(const Point& trial) const {
  return objective_weight_ * (trial.value - point_.value) -
         multipliers_.tail(m_).dot(trial.rows - point_.rows);
}

double Descent::merit(const Point& point) const {
  return objective_weight_ * point.value + weights_.dot(problem_.violations(point.rows));
}

/// To a matrix whose first step changes the variables by about their sizes.
void Descent::reset_curvature() {
  variation_ = restoring_ ? 1 : largest_entry(gradient_.cwiseProduct(sizes_));
  variation_ = std::max(variation_, 1e-8 * std::abs(objective_weight_ * point_.value));
  if (!(variation_ > 1e-200)) variation_ = 1;
  curvature_.reset(variation_ * sizes_.cwiseAbs2().cwiseInverse());
  damping_ = 0;
}

/// The constraints that the last subproblem held, with every equation that is not elastic.
std::vector<Side> Descent::working_set() const {
  std::vector<Side> sides = step_.sides;
  for (Index k = 0; k < n_ + m_; ++k) {
    const bool paying = k >= n_ && prices_.size() && sides[k] == Side::none && multipliers_[k] != 0;
    if (problem_.is_equation(k) && !paying) sides[k] = Side::lower;
  }
  return sides;
}

void Descent::measure_curvature() {
  convexified_for_ = working_set();
  if (planned_ || estimates_.size() == 0) estimates_ = multipliers_.tail(m_);
  // A variable whose bound barely holds it may yet leave, and then its curvature matters.
  std::vector<Side> held = convexified_for_;
  for (Index i = 0; i < n_; ++i) {
    if (std::abs(multipliers_[i]) * sizes_[i] <= 1e-6 * variation_) held[i] = Side::none;
  }
  const Matrix hessian = problem_.hessian(point_, objective_weight_, estimates_, held);
  Vector terms(n_);
  const double slope = gradient_.cwiseAbs().dot(sizes_);
  double largest = 0;
  for (Index i = 0; i < n_; ++i) {
    terms[i] = sizes_[i] * (hessian.col(i).cwiseAbs().dot(sizes_) + std::abs(gradient_[i]) +
                            point_.jacobian.col(i).cwiseProduct(estimates_).cwiseAbs().sum());
    // The curvature of x log x at a tiny x says nothing of a change by the variable's size.
    const bool vanishing = hessian(i, i) * sizes_[i] * sizes_[i] > 1e6 * slope && is_near_bound(i);
    if (held[i] == Side::none && !vanishing) largest = std::max(largest, terms[i]);
  }
  if (largest > 1e-200 && largest < infinity) variation_ = largest;
  // A variable without any effect needs some weight. Others keep theirs, however small.
  terms = (terms.array() > 1e-20 * variation_).select(terms, variation_);
  curvature_.measure(hessian, terms.cwiseQuotient(sizes_.cwiseAbs2()));
  curvature_.convexify(convexified_for_, point_.jacobian);
  measured_ = true;
  unmeasured_steps_ = 0;
}

/// `rows` stands for the rows' values at the current point.
ActiveSetSolution Descent::solve_subproblem(const Vector& rows) const {
  Vector lower = problem_.lower, upper = problem_.upper;
  lower.head(n_) -= point_.x, upper.head(n_) -= point_.x;
  lower.tail(m_) -= rows, upper.tail(m_) -= rows;
  Matrix damped;
  if (damping_ > 0) {
    damped = curvature_.matrix();
    damped.diagonal() += damping_ * sizes_.cwiseAbs2().cwiseInverse();
  }
  const double accuracy = problem_.uses(Source::finite_difference) ? 1e-6 : 1e-11;
  return solve_by_active_set({damping_ > 0 ? damped : curvature_.matrix(), gradient_,
                              point_.jacobian, lower, upper, sizes_, prices_, accuracy},
                             step_.sides);
}

/// Whether the rows follow their linearization over the step, to within half their violation.
bool Descent::halves_violation(const Vector& step) {
  if (!problem_.has_curved_rows()) return true;
  Point trial{point_.x + step};
  if (!problem_.evaluate(trial)) return false;
  const Vector weights = (magnitudes_.array() > 0).select(magnitudes_.cwiseInverse(), 0);
  const Vector error = (trial.rows - point_.rows - times(point_.jacobian, step)).cwiseAbs();
  const Vector left = (violations_.array() > 0).select(error, problem_.violations(trial.rows));
  return weights.dot(left) < weights.dot(violations_) / 2;
}

/// Makes the rows elastic if their linearization cannot be met within a sensible distance.
bool Descent::solve_damped() {
  if (!restoring_) prices_.resize(0);
  for (int attempt = 0; attempt < 6; ++attempt) {
    ActiveSetSolution found = solve_subproblem(point_.rows);
    bool inconsistent = found.status == ActiveSetSolution::Status::inconsistent;
    if (found.solved() && prices_.size() == 0 && relative_length(found.x) > 100 * radius_) {
      const double cost = found.multipliers.tail(m_).cwiseAbs().dot(violations_);
      if (cost > 100 * std::abs(gradient_.dot(found.x))) {
        inconsistent = !halves_violation(found.x);
        if (!inconsistent) radius_ = relative_length(found.x);
      }
    }
    if (inconsistent && prices_.size() == 0) {
      const double slope = gradient_.cwiseAbs().dot(sizes_);
      const double level = 100 * (slope > 0 ? slope : variation_);
      prices_ = level * unit_prices();
    } else if (found.solved()) {
      step_ = std::move(found);
      return true;
    } else {
      damping_ = std::max(1e3 * damping_, 1e-9 * variation_);
    }
  }
  return false;
}

bool Descent::plan() {
  // Quasi-Newton steps that take this long are usually a sign of bad scaling.
  const bool cheap = !problem_.uses(Source::finite_difference);
  const bool slow = unmeasured_steps_ >= (cheap ? 10 + n_ : 20 + 2 * n_);
  if (slow && problem_.smooth() && can_afford_hessian()) {
    newton_ = cheap && n_ <= 50;
    measure_curvature();
  }
  if (!measured_ && (newton_ || (problem_.has_hessians() && problem_.smooth()))) {
    // The Hessian needs multipliers, and the first come from a diagonal model.
    if (estimates_.size() == 0 && solve_damped()) multipliers_ = step_.multipliers;
    newton_ = true;
    measure_curvature();
  }
  if (!solve_damped()) return planned_ = false;
  // With a nearly singular Hessian or elastic rows, a shorter step is in another direction.
  for (int attempt = 0; (measured_ || prices_.size()) && attempt < 4; ++attempt) {
    const double length = relative_length(step_.x), before = damping_;
    if (length <= 1.5 * radius_) break;
    const double stiffness = step_.x.dot(times(curvature_.matrix(), step_.x)) /
                             step_.x.cwiseQuotient(sizes_).squaredNorm();
    const double slope = std::abs(gradient_.dot(step_.x)) / length / step_.x.size();
    damping_ += std::max((length / radius_ - 1) * (stiffness + damping_), 0.1 * slope / radius_);
    ActiveSetSolution shorter = solve_subproblem(point_.rows);
    if (!shorter.solved() || relative_length(shorter.x) > 0.9 * length) {
      damping_ = before;
      break;
    }
    step_ = std::move(shorter);
  }
  forecast();
  return planned_ = true;
}

void Descent::forecast() {
  const Vector& d = step_.x;
  multipliers_ = step_.multipliers;
  const Vector prices = multipliers_.tail(m_).cwiseAbs(), change = times(point_.jacobian, d);
  forecast_.elastic = prices_.size() && (prices.array() == prices_.array()).any();
  if (!restoring_) {
    const Vector wanted = (1.2 * prices).cwiseMax(least_weights_);
    // A weight left from wild early multipliers would drown the objective in the rows' rounding.
    const double level = gradient_.cwiseAbs().dot(sizes_) + prices.dot(magnitudes_);
    const Vector ceiling = 100 * level * magnitudes_.cwiseMax(1e-150).cwiseInverse();
    weights_ = wanted.cwiseMax(((weights_ + wanted) / 2).cwiseMin(ceiling));
    if (forecast_.elastic) weights_ = weights_.cwiseMin(prices_);
  }
  Vector left = Vector::Zero(m_);
  if (prices_.size()) left = problem_.violations(point_.rows + change);
  forecast_.slope = gradient_.dot(d) + weights_.dot(left - violations_);
  forecast_.length = relative_length(d);
  // On the subproblem's solution, -g'd is the sum of these terms, some of them with a minus sign.
  const double bending =
      d.dot(times(curvature_.matrix(), d)) + damping_ * d.cwiseQuotient(sizes_).squaredNorm();
  forecast_.decrease = restoring_ ? std::abs(forecast_.slope)
                                  : bending / 2 + prices.dot(change.cwiseAbs()) +
                                        multipliers_.head(n_).cwiseProduct(d).cwiseAbs().sum();
  rounding_ = std::abs(objective_weight_ * point_.value) +
              gradient_.cwiseProduct(point_.x).cwiseAbs().sum();
  for (Index j = 0; j < m_; ++j) {
    if (prices[j] == 0 && violations_[j] == 0) continue;
    const double terms = point_.jacobian.row(j).cwiseAbs().dot(point_.x.cwiseAbs());
    rounding_ += weights_[j] * (terms + std::abs(point_.rows[j]));
  }
  rounding_ *= 4 * epsilon;
}

bool Descent::is_acceptable(const Point& trial, double length) const {
  // A row without weight could be left far behind, in a place where the objective has no floor.
  if (length * forecast_.length > 0.1 &&
      (problem_.violations(trial.rows).array() > 10 * magnitudes_.array() &&
       magnitudes_.array() > 0)
          .any()) {
    return false;
  }
  const double change = merit(trial) - merit(point_);
  return change <= 1e-4 * length * std::min(forecast_.slope, 0.0) + rounding_ &&
         (length == 1 || change < 0);
}

/// Updates the bend from what the rows did at `trial`. False if that would not help.
bool Descent::correct(const Point& trial, double length, Vector& bend) const {
  const Vector error = trial.rows - point_.rows - times(point_.jacobian, trial.x - point_.x);
  const ActiveSetSolution corrected = solve_subproblem(point_.rows + error / (length * length));
  if (!corrected.solved()) return false;
  const double change = relative_length(corrected.x - step_.x - bend);
  const double before = relative_length(bend);
  if (change <= 1e-12 * forecast_.length) return false;
  if (before > 0 ? change > before : length * change > forecast_.length) return false;
  bend = corrected.x - step_.x;
  return true;
}

// Backtracks along x + t d + t^2 e. The second-order correction e (Mayne and Polak, 1982) bends the
// path with the constraints, without which good steps can raise the merit function.
bool Descent::search() {
  const Vector& d = step_.x;
  const double start = merit(point_);
  double length = std::min(1.0, 1.5 * radius_ / forecast_.length);
  Vector bend = Vector::Zero(n_);
  const double first_length = length;
  const double promise =
      weights_.dot(violations_) - multipliers_.tail(m_).dot(times(point_.jacobian, d));
  constexpr double short_of_bound = 0.99;
  bool reaches_bound = false;
  Point trial;
  for (int attempt = 0, corrections = 0; attempt < 40; ++attempt) {
    if (attempt > 0) poll_interrupt();
    trial.x = point_.x + length * (d + length * bend);
    for (Index i = 0; length == 1 && attempt == 0 && i < n_; ++i) {
      if (step_.sides[i] == Side::none) continue;
      trial.x[i] = (step_.sides[i] == Side::lower ? problem_.lower : problem_.upper)[i];
      reaches_bound |= trial.x[i] != point_.x[i];
    }
    if (trial.x == point_.x) return false;
    const bool finite = problem_.evaluate(trial);
    const double change = finite ? merit(trial) - start : infinity;
    if (finite && is_acceptable(trial, length)) {
      // Below the merit function's rounding, only the gradients can tell that there is progress.
      const bool hidden = -change <= rounding_ && (forecast_.decrease > 0.5 * last_decrease_ ||
                                                   forecast_.decrease < 1e-12 * rounding_);
      const double reached = length * forecast_.length;
      if (!problem_.differentiate(trial)) {
        length /= 2;
        continue;
      }
      if (length == 1 && overshoots_to_bound(trial)) {
        length = short_of_bound;
        continue;
      }
      move_to(trial, length);
      idle_steps_ = hidden ? idle_steps_ + 1 : 0;
      short_steps_ = length < 0.02 ? short_steps_ + 1 : 0;
      radius_ = length < first_length ? std::max(reached, 0.5)
                                      : std::min(std::max(radius_, 3 * reached), 1e4);
      return true;
    }
    // A logarithm is undefined only on the bound itself.
    if (!finite && length == 1 && reaches_bound) {
      length = short_of_bound;
      continue;
    }
    // A correction only restores the rows, so it cannot help unless the Lagrangian has fallen.
    if (finite && corrections < 4 && problem_.has_curved_rows() &&
        (attempt == 0 || lagrangian_change(trial) < length * promise)) {
      ++corrections;
      if (correct(trial, length, bend)) continue;
    }
    const double slope = length * forecast_.slope;
    if (finite && !(-slope > 0.1 * rounding_)) return false;
    length *=
        finite && change > slope ? std::clamp(-slope / (2 * (change - slope)), 0.1, 0.5) : 0.25;
  }
  return false;
}

/// Whether a variable has landed on a bound that it will want to leave. Where the curvature is
/// boundless, as that of x log x, the way back would take very many steps.
bool Descent::overshoots_to_bound(const Point& trial) const {
  if (restoring_) return false;
  const Vector slopes = lagrangian_gradient(trial, multipliers_);
  for (Index i = 0; i < n_; ++i) {
    const double step = step_.x[i];
    if (step_.sides[i] == Side::none || std::abs(step) < 1e-9 * sizes_[i]) continue;
    if (slopes[i] * step > std::abs(multipliers_[i] * step)) return true;
  }
  return false;
}

/// Learns from the step, and makes `trial`, which has its derivatives, the current point.
void Descent::move_to(Point& trial, double length) {
  const Vector s = trial.x - point_.x;
  const Vector added = measured_ ? curvature_.added_multipliers(step_.x) : Vector();
  Vector estimates = multipliers_.tail(m_);
  if (added.size() && !forecast_.elastic) estimates -= added;
  for (Index j = 0; j < m_; ++j) {
    if (!problem_.is_equation(n_ + j) && estimates[j] * multipliers_[n_ + j] <= 0) estimates[j] = 0;
  }
  // A step that had to be cut says little for its multipliers.
  if (estimates_.size()) estimates = estimates_ + std::max(length, 0.1) * (estimates - estimates_);
  estimates_ = std::move(estimates);

  if (newton_) {
    const double stiffness =
        s.dot(times(curvature_.matrix(), s)) / s.cwiseQuotient(sizes_).squaredNorm();
    if (length < 0.3) damping_ += std::min(1 / length - 1, 100.0) * (stiffness + damping_) / 2;
    if (length == 1) damping_ = damping_ > 0.01 * stiffness ? damping_ / 8 : 0;
  } else {
    curvature_.update(
        s, lagrangian_gradient(trial, multipliers_) - lagrangian_gradient(point_, multipliers_));
    damping_ = 0;
    ++unmeasured_steps_;
  }
  Index farthest = 0;
  last_length_ = s.cwiseQuotient(sizes_).cwiseAbs().maxCoeff(&farthest);
  const double bound = (s[farthest] > 0 ? problem_.upper : problem_.lower)[farthest];
  if (last_length_ > 1e-3) {
    const bool outward = s[farthest] * point_.x[farthest] > 0 && std::isinf(bound);
    if (outward_steps_ == 5) inner_point_ = point_.x;
    outward_steps_ = outward ? outward_steps_ + 1 : 0;
  }
  last_decrease_ = forecast_.decrease;
  moved_ = length;
  std::swap(point_, trial);
  survey();
  // The sizes that the matrix was guessed from have proved far too small.
  if (last_length_ > 1e3 && !newton_) reset_curvature();
}

}  // namespace talweg::constrained
