// Checks on a point where SQP has come to rest. They try real steps, so they hold where the
// quadratic model does not: at saddles and inflections.
#include <algorithm>
#include <cmath>

#include "descent.hpp"
#include "talweg/core/interrupt.hpp"
#include "talweg/dense/algebra.hpp"

namespace talweg::constrained {

bool Descent::escape() {
  // A constraint with a clear multiplier stays on its limit. The others may leave theirs.
  Vector lower = problem_.lower, upper = problem_.upper;
  std::vector<Side> sides = working_set();
  for (Index k = 0; k < n_ + m_; ++k) {
    const double force = std::abs(multipliers_[k]) * (k < n_ ? sizes_[k] : magnitudes_[k - n_]);
    if (sides[k] == Side::none) {
      if (restoring_ && multipliers_[k] != 0) lower[k] = -infinity, upper[k] = infinity;
    } else if (force > 1e-7 * variation_) {
      lower[k] = upper[k] = sides[k] == Side::lower ? lower[k] : upper[k];
    } else if (!problem_.is_equation(k)) {
      sides[k] = Side::none;
    }
  }

  near_pole_ = level_ = false;
  std::vector<Vector> directions;
  if (measured_) {
    for (const Vector& direction : curvature_.doubtful_directions(sides, point_.jacobian)) {
      directions.push_back(direction);
      directions.push_back(-direction);
    }
  }
  // Steps that shrink slowly may be nearing an inflection.
  if (forecast_.length > 0.2 * last_length_ && last_length_ > 0) directions.push_back(step_.x);
  // A steep slope with a huge curvature, as of x log x near zero, does not last.
  const Vector slopes =
      (lagrangian_gradient(point_, multipliers_) - multipliers_.head(n_)).cwiseProduct(sizes_);
  if (largest_entry(slopes) > 1e-4 * std::min(std::abs(merit(point_)), variation_)) {
    directions.push_back(-slopes.cwiseProduct(sizes_));
  }
  for (const Vector& direction : directions) {
    const double length = relative_length(direction);
    if (length > 0 && probe(direction / length, lower, upper)) return true;
  }
  return !restoring_ &&
         (leave_steep_bound(slopes, lower, upper) || leave_limit() || leave_plateau(lower, upper));
}

/// Of several variables that have all but vanished, only some may be worth raising, and the others
/// would then spoil a joint step. So each is raised while they stay, and then while they may
/// follow.
bool Descent::leave_steep_bound(const Vector& slopes, const Vector& lower, const Vector& upper) {
  const double steep = 1e-4 * std::min(std::abs(point_.value), gradient_.cwiseAbs().dot(sizes_));
  Vector held_lower = lower, held_upper = upper;
  std::vector<Index> rising;
  for (Index i = 0; i < n_; ++i) {
    if (!is_near_bound(i)) continue;
    held_lower[i] = held_upper[i] = point_.x[i];
    const double room =
        std::abs((slopes[i] < 0 ? problem_.upper : problem_.lower)[i] - point_.x[i]);
    if (room > 1e-6 * sizes_[i] && std::abs(slopes[i]) > steep) rising.push_back(i);
  }
  for (const Index i : rising) {
    const Vector axis = std::copysign(sizes_[i], -slopes[i]) * Vector::Unit(n_, i);
    Vector low = held_lower, high = held_upper;
    low[i] = problem_.lower[i], high[i] = problem_.upper[i];
    if (probe(axis, low, high, 1e-8)) return true;
    low.head(n_) = problem_.lower.head(n_), high.head(n_) = problem_.upper.head(n_);
    if (probe(axis, low, high, 1e-8)) return true;
  }
  return false;
}

/// A function that changes formula just on a row's limit may have another slope inside.
bool Descent::leave_limit() {
  constexpr int most_rows = 24;
  if (!problem_.piecewise()) return false;
  int tried = 0;
  for (Index k = n_; k < n_ + m_ && tried < most_rows; ++k) {
    if (problem_.is_equation(k) || multipliers_[k] == 0) continue;
    ++tried;
    const Vector normal = point_.jacobian.row(k - n_).transpose().cwiseProduct(sizes_.cwiseAbs2());
    const double length = std::copysign(relative_length(normal), multipliers_[k]);
    if (length != 0 && probe(1e-3 / length * normal, problem_.lower, problem_.upper, 0.1)) {
      return true;
    }
  }
  return false;
}

/// Where the objective is level, follows rays until it changes. Steps that at most double cannot
/// pass over the next stair of a function that rounds x.
bool Descent::leave_plateau(const Vector& lower, const Vector& upper) {
  constexpr Index most_axes = 24;
  const double value = point_.value, blur = 100 * epsilon * std::abs(value);
  const double slope = gradient_.cwiseAbs().dot(sizes_);
  if (slope > (std::abs(value - first_value_) > blur ? 0 : 1e-7 * std::abs(value))) return false;
  bool moved = false, varies = false;
  for (Index k = -1; k < std::min(n_, most_axes); ++k) {
    const Vector ray = k < 0 ? sizes_ : Vector(sizes_[k] * Vector::Unit(n_, k));
    for (const double side : {1, -1}) {
      Vector last = point_.x;
      double best = value - blur, best_step = 0;
      for (double length = 1e-3; length < 100; length *= length < 1 ? 2 : 1.25) {
        poll_interrupt();
        if (problem_.evaluations() >= monitor_.limits.evaluations) return false;
        Vector x = point_.x + side * length * ray;
        const double found = problem_.value(x);
        if (x == last) break;
        last = x;
        moved = true;
        if (found < best) {
          best = found, best_step = side * length;
        } else if (!(std::abs(found - value) <= blur) || best_step != 0) {
          varies = true;
          break;
        }
      }
      if (best_step == 0) continue;
      varies = true;
      // probe() starts with a quarter of the direction.
      if (probe(4 * best_step * ray, lower, upper)) return true;
    }
  }
  level_ = moved && !varies;
  return false;
}

/// Tries steps of several lengths, each bent back to the given limits, and takes the first that
/// lowers the merit function by more than the run would care about.
bool Descent::probe(const Vector& direction, const Vector& lower, const Vector& upper,
                    double shortest) {
  const Matrix metric = sizes_.cwiseAbs2().cwiseInverse().asDiagonal();
  const Vector level = Vector::Zero(n_), hard;
  const auto project = [&](Vector& x, const Vector& rows) {
    Vector at(n_ + m_);
    at.head(n_) = x;
    at.tail(m_) = rows;
    const Vector low = lower - at, high = upper - at;
    const ActiveSetSolution shift =
        solve_by_active_set({metric, level, point_.jacobian, low, high, sizes_, hard, 1e-6});
    x += shift.x;
    return shift.solved();
  };
  const double start = merit(point_), scale = std::min(std::abs(start), variation_);
  const double needed = start - 10 * rounding_ - 2 * forecast_.decrease - 1e6 * dust() -
                        std::max(1e-10 * scale, tolerance_ * std::min(scale, 1.0));
  for (double length = 0.25; length > shortest; length /= 8) {
    poll_interrupt();
    Point trial{point_.x + length * direction};
    if (!project(trial.x, point_.rows + length * times(point_.jacobian, direction))) return false;
    if (relative_length(trial.x - point_.x) < 1e-6 * length) {
      // A bound is in the way, which may be a pole.
      if (trial.x != point_.x && !problem_.evaluate(trial)) near_pole_ |= trial.value == -infinity;
      return false;
    }
    for (int pass = 0; pass < 10 && problem_.evaluate(trial); ++pass) {
      const bool feasible = (problem_.violations(trial.rows).array() <=
                             violations_.array() + feasibility_tolerance * magnitudes_.array())
                                .all();
      if (merit(trial) < needed && (feasible || restoring_)) {
        if (!problem_.differentiate(trial)) break;
        point_ = std::move(trial);
        survey();
        moved_ = length;
        ++escapes_;
        idle_steps_ = 0;
        last_length_ = 0;
        if (!newton_) reset_curvature();
        return true;
      }
      if (feasible || !(lagrangian_change(trial) < needed - start) || !project(trial.x, trial.rows))
        break;
    }
    near_pole_ = near_pole_ || (trial.value == -infinity && length < 1e-4);
  }
  return false;
}

}  // namespace talweg::constrained
