// Decides whether the point where the steps ended is a minimum, and looks for a way on if it is
// not. An ordinary fit gets no further than `suspicious`, so the rest is free to allocate.
#include <algorithm>
#include <cmath>

#include "descent.hpp"
#include "talweg/core/interrupt.hpp"
#include "talweg/dense/algebra.hpp"

namespace talweg {
namespace {

// Where no step helps, a promised decrease below this share of the cost is forgiven. It puts the
// point within a hundredth of a standard error of the minimum, for up to 10,000 residuals.
constexpr double forgivable = 1e-8;

// The Hessian takes a Jacobian per variable.
constexpr Index most_variables_for_hessian = 200;

}  // namespace

std::optional<LeastSquaresEnding> Descent::diagnose(Ending stop) {
  if (stop.kind == Kind::zero_residual) return stop;
  const bool loose = stop.kind == Kind::small_change || stop.kind == Kind::small_step;
  if (loose && current_.x != start_) return stop;
  const bool settled = stop.success() && (refined_ || differences_suffice());
  if (differenced() && !settled && sharpen_derivatives()) return std::nullopt;
  if (!stop.success() && subproblem_.decrement <= 1e-2 * forgivable * current_.cost + blur_ &&
      blur_ <= forgivable * start_cost_) {
    stop = ending(Kind::rounding, offset());
  }
  if (stop.success() && !suspicious() && (faithful_ || !differenced())) return stop;

  const std::optional<Ending> verdict = examine(stop);
  if (out_of_budget_) {
    if (auto limit = monitor_->exhausted(linearizer_.evaluations))
      return imposed(std::move(*limit));
  }
  if (verdict) return verdict;
  return accept();
}

// Gives nothing if it found a better point, which is then the trial point.
std::optional<LeastSquaresEnding> Descent::examine(const Ending& stop) {
  Ending verdict = stop;
  degenerate_ = subproblem_.rank < highest_rank_ && !current_.well_conditioned;
  if (function_->derivatives() == Source::user && jacobian_is_wrong()) {
    return ending(Kind::wrong_jacobian);
  }
  const auto try_kink = [&] {
    const Finding finding = verdict.success() ? Finding::nothing : follow_kink();
    if (finding == Finding::minimum) verdict = ending(Kind::kink);
    return finding == Finding::moved;
  };
  if (!function_->smooth() && try_kink()) return std::nullopt;

  Matrix hessian;
  if (measure_hessian(hessian)) {
    double decrement = 0;
    const Finding finding = follow_curvature(hessian, decrement);
    if (finding == Finding::moved) return std::nullopt;
    if (finding == Finding::minimum && (!verdict.success() || subproblem_.rank == 0)) {
      verdict = ending(Kind::curved_minimum, decrement / current_.cost, forgivable);
    }
  }
  if (differenced() && !(stop.success() && faithful_) && poll() == Finding::moved)
    return std::nullopt;
  if (!verdict.success()) {
    const double noise = measure_noise();
    if (subproblem_.decrement <= 10 * noise) verdict = ending(Kind::noise, noise / current_.cost);
  }
  if (function_->smooth() && function_->derivatives() != Source::exact && try_kink()) {
    return std::nullopt;
  }
  if (!verdict.success()) {
    const Finding finding = hold_creased_variables();
    if (finding == Finding::moved) return std::nullopt;
    if (finding == Finding::minimum) verdict = ending(Kind::kink);
  }
  if (degenerate_ || verdict.kind == Kind::curved_minimum) check_for_runaway(verdict);
  if (cross_plateaus(hessian, verdict) == Finding::moved) return std::nullopt;
  return verdict;
}

// Terms that grow without limit while cancelling each other end by making their columns dependent.
void Descent::check_for_runaway(Ending& verdict) {
  const double usual = start_rounding_ / epsilon + std::sqrt(2 * start_cost_);
  Index largest = 0;
  const double term = current_.norms.cwiseProduct(current_.x).cwiseAbs().maxCoeff(&largest);
  if (verdict.success() && term > 1e3 * usual &&
      std::abs(current_.x[largest]) > 1e3 * std::abs(start_[largest])) {
    verdict = ending(Kind::runs_off, current_.x[largest], 0, largest);
  }
  // So do the parameters of a saturating curve whose data show no saturation. They go on growing
  // long after the cost has settled.
  for (Index j = 0; j < start_.size() && verdict.success() && !current_.well_conditioned; ++j) {
    const double x = current_.x[j], bound = x > 0 ? box_->upper_at(j) : box_->lower_at(j);
    if (has_outgrown_start(j) && std::abs(x) > 20 * std::abs(last_gain_at_[j]) &&
        std::isinf(bound)) {
      verdict = ending(Kind::runs_off, x, 0, j);
    }
  }
}

bool Descent::has_outgrown_start(Index j) const {
  return start_[j] != 0 && std::abs(current_.x[j]) > 1e3 * std::abs(start_[j]);
}

bool Descent::sharpen_derivatives() {
  refined_ = true;
  if (!function_->refine_derivatives(current_.x)) return false;
  trial_.x = current_.x;
  trial_.cost = current_.cost;
  trial_.residuals = current_.residuals;
  trial_.stored = current_.stored;
  if (!linearizer_.refresh(trial_, true)) return false;
  current_.swap(trial_);
  return true;
}

// Gauss-Newton is repelled by saddles, and ends on one only if symmetry or a vanishing derivative
// kept it from moving in some direction.
bool Descent::suspicious() const {
  if (subproblem_.rank < std::ssize(subproblem_.free)) return true;
  const double least = 1e-9 * residual_norm();
  for (Index j = 0; j < start_.size(); ++j) {
    if (fixed(j) || binding(j)) continue;
    if (current_.norms[j] * std::abs(current_.x[j] - start_[j]) <= least) return true;
  }
  return false;
}

// Across a pole, a residual moves one way at both ends of the step, and yet ends up the other way.
bool Descent::crosses_pole(const Vector& from, const Vector& to) {
  constexpr double shares[] = {0, 1e-4, 1 - 1e-4, 1};
  Vector rows[4];
  if (linearizer_.evaluations + 4 > monitor_->limits.evaluations) return false;
  for (int k = 0; k < 4; ++k) {
    poll_interrupt();
    Vector x = from + shares[k] * (to - from);
    box_->clamp(x);
    ++linearizer_.evaluations;
    function_->values(x, rows[k]);
  }
  for (Index i = 0; i < rows[0].size(); ++i) {
    const double change = rows[3][i] - rows[0][i];
    // For a simple pole, the product of these relative slopes is 1.
    const double first = (rows[1][i] - rows[0][i]) / (shares[1] * change);
    const double last = (rows[3][i] - rows[2][i]) / (shares[1] * change);
    if (first < 0 && last < 0 && first * last > 0.01) return true;
  }
  return false;
}

// A fit that has removed nearly all of the cost is not trapped.
bool Descent::has_crossed_pole() {
  if (leaps_.empty() || current_.cost < 1e-3 * start_cost_) return false;
  if (!(current_.x.array() * start_.array() < 0).any()) return false;
  for (std::size_t k = 0; k < leaps_.size(); k += 2) {
    if (crosses_pole(leaps_[k], leaps_[k + 1])) return true;
  }
  return false;
}

double Descent::cost_at(const Vector& x) {
  poll_interrupt();
  out_of_budget_ |= linearizer_.evaluations >= monitor_->limits.evaluations;
  if (out_of_budget_ || !x.allFinite()) return not_a_number;
  trial_.x = x;
  box_->clamp(trial_.x);
  linearizer_.evaluate(trial_, false);
  return trial_.cost;
}

bool Descent::linearize_at(const Vector& x) {
  return std::isfinite(cost_at(x)) && linearizer_.complete(trial_);
}

bool Descent::move_to(const Vector& x) { return linearize_at(x) && trial_.cost < current_.cost; }

// Tries multiples 1, factor, factor^2, ... of the direction, until the cost has fallen and risen.
bool Descent::search_along(const Vector& direction, double factor, int trials) {
  double best = current_.cost - worthwhile(), best_length = 0, length = 1;
  for (int trial = 0; trial < trials; ++trial, length *= factor) {
    const double cost = cost_at(current_.x + length * direction);
    if (cost < best) {
      best = cost;
      best_length = length;
    } else if (best_length > 0 || (factor > 1 && !(cost < current_.cost + worthwhile()))) {
      break;
    }
  }
  return best_length > 0 && move_to(current_.x + best_length * direction);
}

// The slopes on the two sides agree with each other, but not with the gradient.
bool Descent::jacobian_is_wrong() {
  const Vector& x = current_.x;
  for (Index j = 0; j < x.size(); ++j) {
    const double step = std::min(1e-6 * magnitude(j), 1e-4 * residual_norm() / current_.norms[j]);
    if (x[j] - step < box_->lower_at(j) || x[j] + step > box_->upper_at(j)) continue;
    Vector point = x;
    point[j] = x[j] + step;
    const double ahead = cost_at(point) - current_.cost;
    point[j] = x[j] - step;
    const double behind = current_.cost - cost_at(point);
    const double error = std::abs(0.5 * (ahead + behind) - current_.gradient[j] * step);
    if (error > 3 * std::abs(ahead - behind) + 100 * blur_) return true;
  }
  return false;
}

// High differences of equally spaced values hold only noise, at a level that does not depend on
// their order (Moré and Wild, SIAM J. Sci. Comput. 33, 2011).
double Descent::measure_noise() {
  constexpr int count = 9;
  double noise = 0;
  for (const double spacing : {1e-13, 1e-10, 1e-8, 1e-7, 1e-6}) {
    Vector step = Vector::Zero(start_.size());
    for (const Index j : subproblem_.free) {
      const double x = current_.x[j];
      step[j] = std::min(spacing * magnitude(j), residual_norm() / current_.norms[j]);
      if (box_->upper_at(j) - x < x - box_->lower_at(j)) step[j] = -step[j];
    }
    double table[count], levels[6] = {}, central_binomial = 1;
    for (int k = 0; k < count; ++k) table[k] = cost_at(current_.x + (k + 1) * step) / current_.cost;
    int changes = 0;
    for (int k = 1; k < count; ++k) changes += std::abs(table[k] - table[k - 1]) > 0;
    for (int order = 1; order < 6; ++order) {
      central_binomial *= (4.0 * order - 2) / order;
      for (int k = 0; k < count - order; ++k) {
        table[k] = table[k + 1] - table[k];
        levels[order] += table[k] * table[k] / (central_binomial * (count - order));
      }
    }
    if (changes > count / 2 && levels[5] > 0.1 * levels[3]) {
      noise = std::max(noise, std::sqrt(levels[4]) * current_.cost);
    }
    if (subproblem_.decrement <= 10 * noise) break;
  }
  return noise;
}

// By differences of the gradient. Rows and columns of the variables that are held stay zero.
bool Descent::measure_hessian(Matrix& hessian) {
  const Index n = start_.size();
  if (n > most_variables_for_hessian) return false;
  const double fraction = differenced() ? 1e-4 : 1e-6;
  Matrix changes = Matrix::Zero(n, n);
  std::vector<Index> loose;
  for (Index j = 0; j < n; ++j) {
    if (fixed(j) || binding(j)) continue;
    loose.push_back(j);
    const double x = current_.x[j], above = box_->upper_at(j) - x, below = x - box_->lower_at(j);
    double step = fraction * std::min(magnitude(j), 100 * residual_norm() / current_.norms[j]);
    step = std::max(step, 1e3 * epsilon * std::abs(x));
    Vector point = current_.x;
    point[j] += above >= std::min(step, below) ? step : -step;
    if (!linearize_at(point)) return false;
    changes.col(j) = (trial_.gradient - current_.gradient) / (trial_.x[j] - x);
  }
  hessian.setZero(n, n);
  for (const Index j : loose) {
    for (const Index i : loose) hessian(i, j) = 0.5 * (changes(i, j) + changes(j, i));
  }
  return hessian.allFinite();
}

// Tries negative curvature and then Newton's step. If neither helps, Newton's decrement decides.
Descent::Finding Descent::follow_curvature(const Matrix& hessian, double& decrement) {
  const Index n = start_.size();
  const double residuals = residual_norm();
  Vector units(n), gradient(n);
  for (Index j = 0; j < n; ++j) {
    const double stiffness = std::max(current_.norms[j], std::sqrt(std::abs(hessian(j, j))));
    const bool held = fixed(j) || binding(j);
    units[j] = held ? 0 : 1 / std::max(stiffness, 1e-3 * residuals / magnitude(j));
    gradient[j] = units[j] * current_.gradient[j];
  }
  Matrix scaled(n, n);
  for (Index j = 0; j < n; ++j) scaled.col(j) = units[j] * hessian.col(j).cwiseProduct(units);
  const Spectrum spectrum = symmetric_spectrum(scaled);
  if (spectrum.values[0] < -1e-7) {
    const double length = 1e-4 * residuals / std::sqrt(std::max(1.0, -spectrum.values[0]));
    // Of two fits that differ in a sign, people expect the positive one.
    const Vector direction = std::copysign(length, spectrum.vectors.col(0).sum()) *
                             spectrum.vectors.col(0).cwiseProduct(units);
    if (search_along(direction, 4, 12) || search_along(-direction, 4, 12)) return Finding::moved;
  }
  Vector weights = transpose_times(spectrum.vectors, gradient);
  decrement = 0;
  for (Index k = 0; k < n; ++k) {
    const double slope = weights[k];
    weights[k] = -slope / std::max(std::abs(spectrum.values[k]), 1e-10);
    decrement -= 0.5 * slope * weights[k];
  }
  if (decrement > worthwhile() &&
      search_along(times(spectrum.vectors, weights).cwiseProduct(units), 0.25, 8)) {
    return Finding::moved;
  }
  return decrement <= forgivable * current_.cost ? Finding::minimum : Finding::nothing;
}

// At a kink, blends the gradients of its sides until the blend either vanishes or points along the
// crease (Wolfe, "A method of conjugate subgradients", 1975), in the metric of J'J.
Descent::Finding Descent::follow_kink() {
  const std::vector<Index>& free = subproblem_.free;
  const Index count = std::ssize(free);
  Matrix metric = Matrix::Zero(count, count);
  for (Index k = 0; k < count; ++k) {
    for (Index i = k; i < count; ++i) metric(i, k) = current_.gram(free[k], free[i]);
    metric(k, k) *= 1 + 1e-10;
  }
  Cholesky cholesky;
  if (count == 0 || !cholesky.factor(metric)) return Finding::nothing;
  Vector blend(count), change(count), direction = Vector::Zero(start_.size());
  for (Index k = 0; k < count; ++k) blend[k] = current_.gradient[free[k]];
  for (Index round = 0; round < std::min<Index>(10 + 3 * count, 50); ++round) {
    const Vector step = cholesky.solve(blend);
    const double decrement = 0.5 * blend.dot(step);
    if (decrement <= forgivable * current_.cost) return Finding::minimum;
    double near = std::min(1.0, 1e-7 * current_.cost / decrement);
    for (Index k = 0; k < count; ++k) {
      direction[free[k]] = -step[k];
      near = std::min(near, 1e-6 * magnitude(free[k]) / std::abs(step[k]));
    }
    if (!linearize_at(current_.x + near * direction)) break;
    for (Index k = 0; k < count; ++k) change[k] = trial_.gradient[free[k]] - blend[k];
    const double share = std::min(1.0, -change.dot(step) / change.dot(cholesky.solve(change)));
    const bool descends = trial_.cost < current_.cost - 0.5 * near * decrement;
    if ((descends || round > 0) && search_along(direction, 0.2, 10)) return Finding::moved;
    if (!(share > 1e-6)) break;
    blend += share * change;
  }
  return Finding::nothing;
}

// A kink or a jump usually belongs to one variable, such as a knot, and difference quotients blur
// it. Such a variable raises the cost both ways, by far more than its curvature explains.
Descent::Finding Descent::hold_creased_variables() {
  const Index n = start_.size();
  bend_problem_.free.clear();
  for (const Index j : subproblem_.free) {
    const double size = std::min(1e-5 * magnitude(j), 1e-3 * residual_norm() / current_.norms[j]);
    const Vector step = size * Vector::Unit(n, j);
    const double ahead = cost_at(current_.x + step) - current_.cost;
    const double behind = cost_at(current_.x - step) - current_.cost;
    if (!(ahead > 0 && behind > 0 && ahead + behind > 10 * std::pow(size * current_.norms[j], 2))) {
      bend_problem_.free.push_back(j);
    } else if (search_along(step, 0.3, 10) || search_along(-step, 0.3, 10)) {
      return Finding::moved;
    }
  }
  const Index smooth = std::ssize(bend_problem_.free);
  if (smooth == std::ssize(subproblem_.free) || (smooth == 0 && subproblem_.free.size() > 1))
    return Finding::nothing;
  bend_problem_.pose(current_, rank_tolerance());
  if (bend_problem_.decrement <= forgivable * current_.cost) return Finding::minimum;
  bend_problem_.solve(scale_, infinity, *box_, nullptr, bent_.x);
  return search_along(bent_.x - current_.x, 0.25, 5) ? Finding::moved : Finding::nothing;
}

// Every other test rests on the quotients, whose steps may be far too long, as they are for the
// position of a narrow peak at a large coordinate. So try each variable at every scale.
Descent::Finding Descent::poll() {
  Vector direction = Vector::Zero(start_.size());
  for (Index j = 0; j < direction.size(); ++j) {
    if (fixed(j)) continue;
    for (const double side : {1, -1}) {
      direction[j] = side * 1e-4 * magnitude(j);
      if (search_along(direction, 0.1, 9) && trial_.cost < (1 - 1e-4) * current_.cost)
        return Finding::moved;
    }
    direction[j] = 0;
  }
  return Finding::nothing;
}

// Derivatives say nothing about a variable that has no effect nearby, so look farther.
Descent::Finding Descent::cross_plateaus(const Matrix& hessian, Ending& verdict) {
  const Vector& x = current_.x;
  const double cost = current_.cost;
  // Doubling cannot pass over the next stair of a model that rounds a parameter.
  constexpr double reaches[] = {0x1p-20, 0x1p-16, 0x1p-12, 0x1p-9, 0x1p-8, 0x1p-7,
                                0x1p-6,  0x1p-5,  0x1p-4,  0.125,  0.25,   0.5,
                                0.75,    0.9,     0.99,    2,      9};
  bool any_effect = false;
  Index idle = -1, stranded = -1;
  for (Index j = 0; j < x.size(); ++j) {
    if (fixed(j)) continue;
    const double size = magnitude(j), norm = current_.norms[j];
    const double bend = hessian.size() > 0 ? std::abs(hessian(j, j)) : 0;
    const bool faded = norm <= 1e-6 * longest_columns_[j] || verdict.kind != Kind::small_offset;
    if (!faded || norm * size > 1e-6 * residual_norm() || bend * size * size > 1e-5 * cost) {
      any_effect = true;
      continue;
    }
    Vector point = x;
    double best = cost - worthwhile(), best_entry = x[j];
    int rising_sides = 0, open_sides = 0;
    for (const double side : {1, -1}) {
      bool rises = false;
      for (const double reach : reaches) {
        point[j] = x[j] + side * reach * size;
        const double probed = cost_at(point);
        if (probed < best) best = probed, best_entry = point[j];
        rises |= probed > cost * (1 + forgivable) + blur_;
      }
      if (!rises && side * x[j] < 0 && has_outgrown_start(j)) {
        point[j] = std::copysign(start_[j], x[j]);
        rises = cost_at(point) > cost * (1 + forgivable) + blur_;
      }
      // A start of 1e-20 may stand for zero, and say nothing of the variable's scale.
      point[j] = x[j] + side;
      const double far = !rises && size < 0.01 ? cost_at(point) : infinity;
      if (far < best) best = far, best_entry = point[j];
      rising_sides += rises;
      open_sides += !rises && std::isinf(side < 0 ? box_->lower_at(j) : box_->upper_at(j));
    }
    point[j] = best_entry;
    if (best_entry != x[j] && move_to(point)) return Finding::moved;
    degenerate_ |= longest_columns_[j] > 0 && rising_sides < 2;
    any_effect |= rising_sides > 0;
    if (rising_sides == 0) idle = j;
    if (rising_sides == 1 && open_sides == 1) stranded = j;
  }
  if (stranded >= 0 && x[stranded] == start_[stranded]) {
    verdict = ending(Kind::plateau, 0, 0, stranded);
  } else if (stranded >= 0 && verdict.success()) {
    verdict = ending(Kind::runs_off, x[stranded], 0, stranded);
  } else if (idle >= 0 && !any_effect) {
    verdict = ending(Kind::plateau, 0, 0, idle);
  } else if (verdict.success()) {
    verdict.variable = idle;
  }
  return Finding::nothing;
}

}  // namespace talweg
