// Reliability branching (Achterberg, Koch and Martin, 2005): a variable's pseudocosts are trusted
// once it has been branched on a few times, and until then both branches are tried.
#include "search.hpp"

namespace talweg::simplex {

std::vector<Search::Branch> Search::fractional(const Simplex& simplex) const {
  std::vector<Branch> branches;
  const Limits& limits = simplex.limits();
  for (const int j : integers_) {
    const double value = std::clamp(simplex.value(j), limits.lower[j], limits.upper[j]);
    const double floor = std::floor(value), fraction = value - floor;
    if (fraction > integer_tolerance && fraction < 1 - integer_tolerance) {
      branches.push_back({j, value, floor, fraction > 0.5});
    }
  }
  return branches;
}

// For a point that looks whole but is not good once rounded, as happens beside huge coefficients.
Search::Branch Search::forced_branch() const {
  Branch chosen;
  double furthest = -1;
  for (const int j : integers_) {
    const double value = simplex_->value(j), distance = std::fabs(value - std::round(value));
    if (box_.lower[j] == box_.upper[j] || distance <= furthest || std::fabs(value) > 1e15) continue;
    furthest = distance;
    const double floor = std::clamp(std::floor(value), box_.lower[j], box_.upper[j] - 1);
    chosen = {j, floor + 0.5, floor, value > floor + 0.5};
  }
  return chosen;
}

double Search::expected_rise(const Branch& branch) const {
  Pseudocost known = pseudocosts_[2 * branch.variable + branch.up];
  if (known.count == 0) known = pseudocosts_[2 * program_.columns() + branch.up];
  return branch.distance() * (known.count == 0 ? 1 : known.sum / known.count);
}

void Search::learn(const Branch& branch, double rise) {
  for (const int j : {branch.variable, program_.columns()}) {
    Pseudocost& known = pseudocosts_[2 * j + branch.up];
    known.sum += std::max(0.0, rise) / std::max(branch.distance(), 1e-3);
    ++known.count;
  }
}

// The rise of the objective in a branch; infinite if the branch is proved to hold no better point.
double Search::probe(const Branch& branch, double objective) {
  trial_box_ = box_;
  branch.apply(trial_box_);
  if (!propagator_.propagate(trial_box_, branch.variable)) return unbounded;
  trial_ = simplex_;
  impose(*trial_, trial_box_);
  const std::int64_t before = budget_.iterations;
  const Outcome outcome = trial_->estimate(incumbent_.cutoff(), 40);
  probing_iterations_ += budget_.iterations - before + 1;
  if (outcome == Outcome::infeasible) return unbounded;
  const double rise = std::max(0.0, trial_->objective() - objective);
  learn(branch, rise);
  return outcome == Outcome::cut_off ? unbounded : rise;
}

Search::Choice Search::choose_branch(std::vector<Branch> candidates, Branch& chosen) {
  const double objective = simplex_->objective();
  const double least =
      1e-6 * std::max(simplex_->tableau().units().cost, 1e-3 * std::fabs(objective));
  // Where the objective does not move, the most fractional variable wins.
  const auto score = [&](const Branch& branch, double one, double other) {
    const double floor = least * (1 + branch.distance());
    return std::max(one, floor) * std::max(other, floor);
  };
  std::vector<std::pair<double, int>> order;
  for (const Branch& branch : candidates) {
    const double expected = score(branch, expected_rise(branch), expected_rise(branch.opposite()));
    order.emplace_back(-expected, static_cast<int>(order.size()));
  }
  std::ranges::sort(order);

  const bool may_probe = probing_iterations_ < 5000 + (budget_.iterations - first_iteration_) / 3;
  const int reliable = scope_.nested ? 1 : 6;
  double best = -1;
  int probes_without_gain = 0;
  for (const auto& [negated, index] : order) {
    const Branch& branch = candidates[index];
    const Pseudocost* known = &pseudocosts_[2 * branch.variable];
    double value = -negated;
    if (may_probe && std::min(known[0].count, known[1].count) < reliable) {
      if (++probes_without_gain > 8 || budget_.stop) break;
      double rises[2];
      for (const int side : {0, 1}) {
        const Branch tried = side ? branch.opposite() : branch;
        rises[side] = probe(tried, objective);
        if (rises[side] < unbounded) continue;
        tried.opposite().apply(box_);
        return propagator_.propagate(box_, branch.variable) ? Choice::tightened : Choice::closed;
      }
      value = score(branch, rises[0], rises[1]);
    }
    if (value > best) {
      best = value;
      chosen = branch;
      probes_without_gain = 0;
    }
  }
  if (chosen.variable < 0) chosen = candidates.front();
  // Raising a variable tends to settle many others, which finds a first point sooner.
  if (!incumbent_.exists() && box_.upper[chosen.variable] < unbounded) chosen.up = true;
  return Choice::branch;
}

}  // namespace talweg::simplex
