// The dual simplex method, with steepest-edge pricing and a ratio test that flips bounds.
#include <utility>

#include "simplex.hpp"

namespace talweg::simplex {

int Simplex::steepest_row(const Postponed& postponed) const {
  int best = -1;
  double best_score = -1;
  for (int i = 0; i < m_; ++i) {
    const int k = tableau_.basic(i);
    if (!is_violated(k)) continue;
    const double score = violation(k) * violation(k) / (tableau_.row_weight(i) + 1e-30);
    if (score > best_score && !postponed.holds(i)) {
      best = i;
      best_score = score;
    }
  }
  return best;
}

// Passes breakpoints for as long as moving their variables to the other bound leaves the row
// infeasible. They are taken in groups that tie within the tolerance, as in Harris's test, and the
// step falls back to an earlier group if the last has no good pivot (Koberstein, 2005).
Simplex::DualStep Simplex::dual_ratio_test(int r, double direction) {
  const int leaving = tableau_.basic(r);
  double slope = violation(leaving) - 0.5 * primal_tolerances_[leaving];
  const auto relief = [&](const Breakpoint& point) {
    const int k = tableau_.nonbasic(point.column);
    return point.size *
           (direction * row_[point.column] > 0 ? upper_[k] - x_[k] : x_[k] - lower_[k]);
  };
  const auto relaxed_ratio = [&](const Breakpoint& point) {
    return point.ratio + 0.5 * dual_tolerances_[tableau_.nonbasic(point.column)] / point.size;
  };

  DualStep step;
  double longest = unbounded;
  breakpoints_.clear();
  // Arithmetic stands in for branches that could not be predicted.
  eligible_.resize(n_);
  int count = 0;
  for (int j = 0; j < n_; ++j) {
    const int k = tableau_.nonbasic(j);
    const double rate = direction * row_[j];
    eligible_[count] = j;
    const bool rises = can_rise(k), falls = can_fall(k);
    count +=
        ((rate > DenseTableau::negligible) & rises) | ((rate < -DenseTableau::negligible) & falls);
  }
  for (const int j : std::span(eligible_).first(count)) {
    const double rate = direction * row_[j], size = std::fabs(rate);
    step.largest = std::max(step.largest, size);
    const Breakpoint point{std::max(0.0, d_[j] / rate), size, j};
    if (point.ratio > longest) continue;
    breakpoints_.push_back(point);
    if (relief(point) >= slope) longest = std::min(longest, relaxed_ratio(point));
  }
  std::erase_if(breakpoints_, [&](const Breakpoint& point) { return point.ratio > longest; });

  const auto later = [](const Breakpoint& a, const Breakpoint& b) { return a.ratio > b.ratio; };
  const auto first = breakpoints_.begin();
  auto end = breakpoints_.end();
  std::make_heap(first, end, later);
  for (double largest_passed = 0; end != first && slope > 0;) {
    const int passed = static_cast<int>(breakpoints_.end() - end);
    Breakpoint best = *first;
    for (double limit = unbounded; end != first && first->ratio <= limit;) {
      std::pop_heap(first, end--, later);
      limit = std::min(limit, relaxed_ratio(*end));
      slope -= relief(*end);
      if (end->size > best.size) best = *end;
    }
    largest_passed = std::max(largest_passed, best.size);
    if (best.size >= std::min(0.1 * largest_passed, 1.0)) {
      step.column = best.column;
      step.flips = passed;
    }
  }
  step.exhausted = slope > 0;
  return step;
}

// What the final check would let pass.
double Simplex::forgivable_violation(int k) const {
  return 0.5 * strictness_ * budget_->settings.primal_tolerance * std::min(1.0, units().inverse[k]);
}

bool Simplex::proves_infeasible(int r, double direction, double floor) {
  const int k = tableau_.basic(r);
  certificate_ = row_multipliers(r);
  for (double& multiplier : certificate_) multiplier *= direction;
  const Sum margin = checker().lagrangian_bound(0, certificate_, floor);
  return margin.value > forgivable_violation(k) * units().of[k] + 1e-12 * margin.magnitude;
}

bool Simplex::proves_cutoff(double cutoff) const {
  Values y = row_duals();
  const Sum bound = checker().lagrangian_bound(1, y, 1e-9);
  return bound.value + tableau_.program().constant > cutoff;
}

void Simplex::shift_cost(int column, double reduced_cost) {
  cost_[tableau_.nonbasic(column)] += reduced_cost - d_[column];
  d_[column] = reduced_cost;
  costs_shifted_ = true;
}

void Simplex::make_dual_feasible() {
  for (int j = 0; j < n_; ++j) {
    if (!is_attractive(j)) continue;
    const int k = tableau_.nonbasic(j);
    const double bound = d_[j] < 0 ? upper_[k] : lower_[k];
    if (std::fabs(bound - x_[k]) < distant && std::fabs(d_[j]) > 100 * dual_tolerances_[k]) {
      move(j, bound);
    } else {
      const double sign = can_rise(k) - can_fall(k);
      shift_cost(j, sign * perturbation(cost_[k], dual_tolerances_[k]));
    }
  }
}

void Simplex::perturb_costs() {
  for (int j = 0; j < n_; ++j) {
    const int k = tableau_.nonbasic(j);
    const double sign = can_rise(k) - can_fall(k);
    const double margin = perturbation(cost_[k], dual_tolerances_[k]);
    if (sign != 0 && sign * d_[j] < margin) shift_cost(j, sign * margin);
  }
}

Outcome Simplex::dual(double cutoff) {
  make_dual_feasible();
  Postponed postponed;
  bool rechecked = false;
  for (int degenerate_steps = 0, steps_until_cutoff = 0;;) {
    if (maintain()) make_dual_feasible();
    tableau_.weigh(Weights::rows);
    const int r = steepest_row(postponed);
    if (r < 0) {
      if (postponed.release()) continue;
      return Outcome::optimal;
    }
    if (cutoff < unbounded && --steps_until_cutoff < 0 && objective() > cutoff) {
      if (proves_cutoff(cutoff)) return Outcome::cut_off;
      steps_until_cutoff = 4;
    }
    if (const auto outcome = limit_reached()) return *outcome;
    const int leaving = tableau_.basic(r);
    const double direction = x_[leaving] < lower_[leaving] ? 1 : -1;
    tableau_.read_row(r, row_);
    DualStep step = dual_ratio_test(r, direction);
    const auto is_weak = [&] {
      return step.column < 0 || is_small(row_[step.column], step.largest);
    };

    if (step.exhausted || is_weak()) {
      if (proves_infeasible(r, direction, 0)) return Outcome::infeasible;
      tableau_.refine_row(r, row_);
      if (proves_infeasible(r, direction, 0)) return Outcome::infeasible;
      step = dual_ratio_test(r, direction);
    }
    if (is_weak()) {
      const bool forgivable = violation(leaving) <= forgivable_violation(leaving);
      if (step.column < 0 || forgivable) {
        --steps_left_;
        if (!std::exchange(rechecked, true)) {
          tableau_.has_drifted() ? rebuild() : refresh();
          make_dual_feasible();
          continue;
        }
        if (proves_infeasible(r, direction, 1e-12)) return Outcome::infeasible;
        // The violation is rounding error. The final check has the last word on that.
        primal_tolerances_[leaving] = 2 * violation(leaving);
        tolerances_relaxed_ = true;
        continue;
      }
      if (postponed.add(r) || !confirm_pivot(r, step.column)) continue;
    }

    for (auto point = breakpoints_.end() - step.flips; point != breakpoints_.end(); ++point) {
      const int j = point->column, k = tableau_.nonbasic(j);
      move(j, direction * row_[j] > 0 ? upper_[k] : lower_[k]);
    }
    const int q = step.column;
    // Harris's test may pick a reduced cost of the wrong sign, which would make the step backward.
    if (direction * row_[q] * d_[q] < 0) shift_cost(q, 0);
    const bool degenerate = std::fabs(d_[q]) <= dual_tolerances_[tableau_.nonbasic(q)];
    pivot(r, q, direction > 0 ? lower_[leaving] : upper_[leaving]);
    count_iteration(1);
    postponed.forget();
    rechecked = false;
    degenerate_steps = degenerate ? degenerate_steps + 1 : 0;
    if (degenerate_steps % 10 == 9) perturb_costs();
  }
}

}  // namespace talweg::simplex
