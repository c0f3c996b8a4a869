#include "subproblem.hpp"

#include <algorithm>
#include <cmath>

#include "talweg/core/interrupt.hpp"
#include "talweg/dense/algebra.hpp"
#include "talweg/dense/triangular.hpp"

namespace talweg {

void Subproblem::pose(const LinearModel& model, double rank_tolerance) {
  const Index n = model.x.size();
  model_ = &model;
  correction_ = nullptr;
  triangle_.resize(n + 1, n + 1);
  for (Vector* vector : {&step_, &target_, &clipped_, &work_}) vector->resize(n);
  rank = std::ssize(free);
  const double* projection = &model.factor(0, n);
  if (!model.well_conditioned) {
    truncate(rank_tolerance);
    projection = rows_.data() + n * n;
  } else if (rank < n) {
    moving_ = free;
    stopped_.clear();
    factor_normal_equations(0);
    projection = &triangle_(0, rank);
  }
  decrement = 0.5 * inner_product(projection, projection, rank);
}

// Directions that exist only through the errors of J would attract a huge and useless step.
void Subproblem::truncate(double rank_tolerance) {
  const Index n = model_->x.size(), count = std::ssize(free);
  Matrix& packed = qr_.packed;
  packed.setZero(n, n + 1);
  for (Index k = 0; k < count; ++k) {
    const Index j = free[k];
    for (Index i = 0; i <= j; ++i) packed(i, k) = model_->factor(i, j) / model_->norms[j];
  }
  std::copy_n(&model_->factor(0, n), n, &packed(0, n));
  rank = qr_.factor(count, rank_tolerance);
  rows_.setZero(n, n + 1);
  for (Index k = 0; k < count; ++k) {
    const Index j = free[qr_.source(k)];
    for (Index i = 0; i < std::min(rank, k + 1); ++i) rows_(i, j) = packed(i, k) * model_->norms[j];
  }
  std::copy_n(&packed(0, n), rank, &rows_(0, n));
  least_pivot_ = rank > 0 ? std::abs(packed(rank - 1, rank - 1)) : 1;
}

bool Subproblem::factor(double damping) {
  if (std::ssize(moving_) > 100) poll_interrupt();
  if (model_->well_conditioned || correction_) return factor_normal_equations(damping);
  factor_rows(damping);
  return true;
}

bool Subproblem::factor_normal_equations(double damping) {
  const Index count = std::ssize(moving_);
  if (count == step_.size() && damping == 0 && !correction_) {
    triangle_ = model_->factor;
    return true;
  }
  const auto curvature = [&](Index i, Index j) {
    return model_->gram(i, j) + (correction_ ? (*correction_)(i, j) : 0);
  };
  for (Index k = 0; k < count; ++k) {
    const Index j = moving_[k];
    for (Index i = 0; i <= k; ++i) triangle_(i, k) = curvature(moving_[i], j);
    if (damping > 0) triangle_(k, k) += damping * (*scale_)[j] * (*scale_)[j];
    double slope = model_->gradient[j];
    for (const Index i : stopped_) slope += curvature(std::min(i, j), std::max(i, j)) * step_[i];
    triangle_(k, count) = slope;
  }
  return cholesky_upper(triangle_, count, count + 1, 1e-12);
}

void Subproblem::factor_rows(double damping) {
  const Index n = step_.size(), count = std::ssize(moving_);
  scratch_rows_.resize(n, n + 1);
  triangle_.setZero();
  double* residual = &scratch_rows_(0, count);
  std::copy_n(&rows_(0, n), rank, residual);
  for (const Index j : stopped_) {
    for (Index i = 0; i < rank; ++i) residual[i] += rows_(i, j) * step_[j];
  }
  for (Index k = 0; k < count; ++k) {
    std::copy_n(&rows_(0, moving_[k]), rank, &scratch_rows_(0, k));
    triangle_(k, k) = std::sqrt(damping) * (*scale_)[moving_[k]];
  }
  constexpr Index panel = 64;
  for (Index first = 0; first < rank; first += panel) {
    if (first > 0) poll_interrupt();
    orthogonal_routines().fold_rows(
        {triangle_.data(), count, count + 1, n + 1},
        {scratch_rows_.data() + first, std::min(panel, rank - first), count + 1, n});
  }
}

// Sets the moving entries of `target_`, and returns their scaled length.
double Subproblem::back_substitute() {
  const Index count = std::ssize(moving_);
  for (Index k = 0; k < count; ++k) work_[k] = -triangle_(k, count);
  solve_upper(triangle_, count, work_.data());
  double squares = 0;
  for (Index k = 0; k < count; ++k) {
    target_[moving_[k]] = work_[k];
    const double scaled = work_[k] * (*scale_)[moving_[k]];
    squares += scaled * scaled;
  }
  return std::sqrt(squares);
}

// Newton's method on 1 / length, which rises to the root from below (Moré, "The Levenberg-Marquardt
// algorithm: implementation and theory", 1978, section 5).
double Subproblem::fit_damping(double damping, double radius, double& length) {
  const Index count = std::ssize(moving_);
  const Vector& scale = *scale_;
  double squares = 0;
  for (const Index j : moving_) squares += std::pow(model_->gradient[j] / scale[j], 2);
  const double most = std::sqrt(squares) / radius;
  for (int round = 0; round < 50 && !(length <= 1.1 * radius); ++round) {
    for (Index k = 0; k < count; ++k) {
      const Index j = moving_[k];
      work_[k] = scale[j] * (scale[j] * target_[j] / length);
    }
    solve_upper_transposed(triangle_, count, work_.data());
    const double rise = (length / radius - 1) / inner_product(work_.data(), work_.data(), count);
    const double next = rise > 0 ? damping + rise : std::max(1e3 * damping, 1e-30 * most);
    damping = std::min(next, most);
    factor(damping);
    length = back_substitute();
  }
  return damping;
}

double Subproblem::decrease(const Vector& step, double damping) {
  const Index n = step.size();
  const Matrix& rows = model_->well_conditioned ? model_->factor : rows_;
  work_.setZero();
  double extra = 0;
  for (const Index j : free) {
    const Index height = model_->well_conditioned ? j + 1 : rank;
    for (Index i = 0; i < height; ++i) work_[i] += rows(i, j) * step[j];
    if (damping > 0) extra += damping * std::pow((*scale_)[j] * step[j], 2);
    if (correction_) extra += step[j] * inner_product(&(*correction_)(0, j), step.data(), n);
  }
  double sum = 0.5 * extra;
  for (Index i = 0; i < n; ++i) sum += work_[i] * (rows(i, n) + 0.5 * work_[i]);
  return -sum;
}

// Walks toward the target; variables that meet a bound stay there, and the others aim again. The
// damped model falls at each turn.
void Subproblem::respect(const Box& box, double damping) {
  const Vector& x = model_->x;
  const auto clip = [&](Index j, double step) {
    return std::clamp(step, box.lower[j] - x[j], box.upper[j] - x[j]);
  };
  step_.setZero();
  for (;;) {
    double fraction = 1;
    Index blocker = -1;
    clipped_ = target_;
    for (const Index j : moving_) {
      clipped_[j] = clip(j, target_[j]);
      if (clipped_[j] == target_[j]) continue;
      const double reach = (clipped_[j] - step_[j]) / (target_[j] - step_[j]);
      if (reach <= fraction) fraction = reach, blocker = j;
    }
    if (blocker < 0) return;
    for (const Index j : moving_) step_[j] = clip(j, step_[j] + fraction * (target_[j] - step_[j]));
    step_[blocker] = clipped_[blocker];
    // Projecting settles many variables at once.
    if (decrease(clipped_, damping) > decrease(step_, damping)) step_ = clipped_;
    std::erase_if(moving_, [&](Index j) {
      const bool stops = clipped_[j] != target_[j] && step_[j] == clipped_[j];
      if (stops) stopped_.push_back(j);
      return stops;
    });
    target_ = step_;
    if (moving_.empty() || !factor(damping)) return;
    if (!std::isfinite(back_substitute())) {
      target_ = step_;
      return;
    }
  }
}

Subproblem::Step Subproblem::solve(const Vector& scale, double radius, const Box& box,
                                   const Matrix* correction, Vector& point, double least_damping) {
  const Vector& x = model_->x;
  scale_ = &scale;
  correction_ = correction;
  moving_ = free;
  stopped_.clear();
  target_.setZero();
  if (correction_ && !factor(0)) correction_ = nullptr;
  double damping = least_damping;
  if (!correction_) {
    if (rank < std::ssize(free)) {
      // Too little to shorten the step, but it selects the shortest of the equally good ones.
      double weakest = infinity;
      for (const Index j : free) weakest = std::min(weakest, model_->norms[j] / scale[j]);
      damping = std::max(damping, std::pow(1e-5 * least_pivot_ * weakest, 2));
    }
    factor(damping);
  }
  double length = back_substitute();
  const bool limited = !(length <= radius);
  if (limited && radius < infinity) {
    damping = fit_damping(damping, radius, length);
    for (const Index j : free)
      target_[j] = length > radius ? target_[j] / length * radius : target_[j];
  }
  point = x;
  if (!std::isfinite(length)) return {0, 0, limited, damping};
  if (!box.empty()) respect(box, damping);

  const auto scaled_length = [&] { return std::sqrt(target_.cwiseProduct(scale).squaredNorm()); };
  if (!stopped_.empty() && scaled_length() > 1.5 * radius) target_ *= radius / scaled_length();
  for (const Index j : free) {
    const double lower = box.lower_at(j), upper = box.upper_at(j);
    point[j] = target_[j] <= lower - x[j]   ? lower
               : target_[j] >= upper - x[j] ? upper
                                            : std::clamp(x[j] + target_[j], lower, upper);
    target_[j] = point[j] - x[j];
  }
  return {decrease(target_, 0), scaled_length(), limited, damping};
}

}  // namespace talweg
