// The primal simplex method, with steepest-edge pricing and Harris's ratio test.
#include "simplex.hpp"

namespace talweg::simplex {

int Simplex::steepest_column(const Postponed& postponed) const {
  int best = -1;
  double best_score = 0;
  for (int j = 0; j < n_; ++j) {
    // Arithmetic stands in for branches that could not be predicted.
    const int k = tableau_.nonbasic(j);
    const double gain = std::max(d_[j] * can_fall(k), -d_[j] * can_rise(k));
    const double weight = tableau_.column_weight(j), square = gain * std::fabs(gain);
    if (square > best_score * weight && gain > dual_tolerances_[k] && !postponed.holds(j)) {
      best = j;
      best_score = square / weight;
    }
  }
  return best;
}

// Harris (1973): of the rows that block within the tolerance, take the one with the largest pivot.
Simplex::PrimalStep Simplex::primal_ratio_test(int q, double direction) const {
  const double *entries = tableau_.column(q), *bounds[] = {lower_.data(), upper_.data()};
  // Negative for a variable that is already past the bound that it moves toward.
  const auto room = [&](int i) {
    const int k = tableau_.basic(i);
    const double rate = direction * entries[i];
    return std::copysign(1.0, rate) * (bounds[!std::signbit(rate)][k] - x_[k]);
  };
  int blocking = -1;
  double longest = unbounded, largest = 1;
  for (int i = 0; i < m_; ++i) {
    const double size = std::fabs(entries[i]), gap = room(i);
    largest = std::max(largest, size);
    if (!(gap < longest * size) || size <= DenseTableau::negligible) continue;
    const double length = (std::max(gap, 0.0) + 0.5 * primal_tolerances_[tableau_.basic(i)]) / size;
    if (length < longest) {
      longest = length;
      blocking = i;
    }
  }
  const int k = tableau_.nonbasic(q);
  const double own_room = direction > 0 ? upper_[k] - x_[k] : x_[k] - lower_[k];
  if (blocking < 0 || own_room <= longest) return {-1, own_room, largest};
  for (int i = 0; i < m_; ++i) {
    const double size = std::fabs(entries[i]);
    if (room(i) <= longest * size && size > std::fabs(entries[blocking])) blocking = i;
  }
  return {blocking, std::max(0.0, room(blocking) / std::fabs(entries[blocking])), largest};
}

bool Simplex::proves_unbounded(int q, double direction, double floor) {
  const double* entries = tableau_.column(q);
  const double largest = largest_magnitude(entries, m_);
  certificate_.assign(n_, 0);
  if (const int k = tableau_.nonbasic(q); k < n_) certificate_[k] = direction * units().of[k];
  for (int i = 0; i < m_; ++i) {
    const int k = tableau_.basic(i);
    if (k < n_ && std::fabs(entries[i]) > 1e-13 * largest) {
      certificate_[k] = direction * entries[i] * units().of[k];
    }
  }
  return checker().is_descent_ray(certificate_, floor);
}

void Simplex::perturb_bounds() {
  for (int i = 0; i < m_; ++i) {
    const int k = tableau_.basic(i);
    // A fixed variable leaves the basis only once.
    if (lower_[k] == upper_[k]) continue;
    const double room = perturbation(x_[k], primal_tolerances_[k]);
    lower_[k] = std::min(lower_[k], x_[k] - room);
    upper_[k] = std::max(upper_[k], x_[k] + room);
  }
  bounds_shifted_ = true;
}

Outcome Simplex::primal() {
  Postponed postponed;
  for (int degenerate_steps = 0;;) {
    maintain();
    tableau_.weigh(Weights::columns);
    const int q = steepest_column(postponed);
    if (q < 0) {
      if (postponed.release()) continue;
      return Outcome::optimal;
    }
    if (const auto outcome = limit_reached()) return *outcome;
    const int entering = tableau_.nonbasic(q);
    const double direction = d_[q] < 0 ? 1 : -1;
    const PrimalStep step = primal_ratio_test(q, direction);
    const int r = step.row;

    if (r < 0 && step.length < unbounded) {
      move(q, direction > 0 ? upper_[entering] : lower_[entering]);
      count_iteration(2);
      continue;
    }
    if (r < 0) {
      --steps_left_;
      tableau_.refine_column(q);
      if (proves_unbounded(q, direction, 0)) return Outcome::unbounded_ray;
      if (primal_ratio_test(q, direction).row >= 0) continue;
      refresh();
      if (!is_attractive(q) || direction * d_[q] > 0) continue;
      if (proves_unbounded(q, direction, 1e-12)) return Outcome::unbounded_ray;
      // The slope is rounding error. The final check has the last word on that.
      dual_tolerances_[entering] = 2 * std::fabs(d_[q]);
      tolerances_relaxed_ = true;
      continue;
    }
    if (is_small(tableau_.column(q)[r], step.largest)) {
      if (proves_unbounded(q, direction, 0)) return Outcome::unbounded_ray;
      if (postponed.add(q) || !confirm_pivot(r, q)) continue;
    }

    tableau_.read_row(r, row_);
    const int leaving = tableau_.basic(r);
    const bool rises = direction * row_[q] > 0;
    double& bound = rises ? upper_[leaving] : lower_[leaving];
    if (rises ? x_[leaving] > bound : x_[leaving] < bound) {
      // Already past its bound: the bound follows it, so that the step is not backward.
      if (lower_[leaving] == upper_[leaving]) lower_[leaving] = upper_[leaving] = x_[leaving];
      bound = x_[leaving];
      bounds_shifted_ = true;
    }
    const bool degenerate = std::fabs(bound - x_[leaving]) <= primal_tolerances_[leaving];
    pivot(r, q, bound);
    count_iteration(2);
    postponed.forget();
    degenerate_steps = degenerate ? degenerate_steps + 1 : 0;
    if (degenerate_steps % 20 == 19) perturb_bounds();
  }
}

}  // namespace talweg::simplex
