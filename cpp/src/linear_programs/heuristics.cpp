// Ways to find good points early, so that more of the tree can be pruned.
#include "search.hpp"

namespace talweg::simplex {

Search::Branch Search::dive_step(DiveRule rule, const std::vector<Branch>& candidates) const {
  const SparseColumns& a = program_.matrix;
  Branch chosen = candidates.front();
  double least = unbounded;
  for (Branch branch : candidates) {
    const int j = branch.variable;
    double penalty = 0;
    if (rule == DiveRule::locks) {
      // The rows that could object to lowering and to raising the variable.
      int locks[2] = {0, 0};
      for (int k = a.starts[j]; k < a.starts[j + 1]; ++k) {
        locks[a.values[k] > 0] += program_.row_upper[a.rows[k]] < unbounded;
        locks[a.values[k] < 0] += program_.row_lower[a.rows[k]] > -unbounded;
      }
      if (locks[0] != locks[1]) branch.up = locks[1] < locks[0];
      // A variable that no row objects to can wait until the end.
      penalty = locks[branch.up] == 0 ? program_.rows() : locks[branch.up];
    } else if (rule == DiveRule::upward) {
      branch.up = true;
    } else if (rule == DiveRule::guided && incumbent_.exists()) {
      branch.up = incumbent_.value(j) > branch.value;
    } else if (rule == DiveRule::pseudocost) {
      const double own = expected_rise(branch), other = expected_rise(branch.opposite());
      penalty = 100 * own / (own + other + 1e-300);
    }
    penalty += branch.distance();
    if (penalty < least) {
      least = penalty;
      chosen = branch;
    }
  }
  return chosen;
}

// Rounds one variable after another, and the other way if that fails.
void Search::dive(DiveRule rule) {
  trial_ = simplex_;
  Limits box = box_;
  for (std::size_t depth = 0; depth < 2 * integers_.size() + 10; ++depth) {
    const std::vector<Branch> candidates = fractional(*trial_);
    if (candidates.empty()) return offer(trial_->point());
    const auto succeeds = [&](const Branch& branch) {
      trial_box_ = box;
      branch.apply(trial_box_);
      if (!propagator_.propagate(trial_box_, branch.variable)) return false;
      impose(*trial_, trial_box_);
      const double cutoff = incumbent_.cutoff();
      return trial_->solve(cutoff) == Outcome::optimal && trial_->objective() <= cutoff;
    };
    const Branch branch = dive_step(rule, candidates);
    if (!succeeds(branch) && !succeeds(branch.opposite())) return;
    std::swap(box, trial_box_);
  }
}

// Fixes the integers on which the relaxation and the incumbent agree, and searches the rest (Danna,
// Rothberg and Le Pape, 2005). Without an incumbent, searches the roundings of the relaxation.
void Search::search_neighborhood() {
  LinearProgram part = program_;
  part.lower = global_.lower;
  part.upper = global_.upper;
  std::size_t fixed = 0;
  for (const int j : integers_) {
    const double value = std::clamp(simplex_->value(j), part.lower[j], part.upper[j]);
    if (!incumbent_.exists()) {
      part.lower[j] = std::floor(value + integer_tolerance);
      part.upper[j] = std::ceil(value - integer_tolerance);
    } else if (std::fabs(value - incumbent_.value(j)) < 0.1) {
      part.lower[j] = part.upper[j] = incumbent_.value(j);
    }
    fixed += part.lower[j] == part.upper[j];
  }
  if (3 * fixed < integers_.size()) return;
  const ProgramSolution found = search(part, budget_, {incumbent_.cutoff(), 300, true});
  if (!found.x.empty()) offer(found.x);
}

// Heuristics get a share of the iterations, which grows with their rate of success.
void Search::run_heuristics() {
  const std::int64_t before = budget_.iterations;
  const double share = 0.04 + 0.4 * heuristic_successes_ / (heuristic_runs_ + 4);
  if (static_cast<double>(heuristic_iterations_) >
      100 + share * static_cast<double>(before - first_iteration_)) {
    return;
  }
  const double cutoff = incumbent_.cutoff();
  if (!scope_.nested && nodes_ >= next_neighborhood_) {
    search_neighborhood();
    const bool helped = incumbent_.cutoff() < cutoff;
    next_neighborhood_ = nodes_ + (helped ? 20 : 200 + nodes_ / 5);
  } else {
    dive(static_cast<DiveRule>((heuristic_runs_ + 1) % static_cast<int>(DiveRule::count)));
  }
  ++heuristic_runs_;
  heuristic_successes_ += incumbent_.cutoff() < cutoff;
  heuristic_iterations_ += budget_.iterations - before + 10;
}

}  // namespace talweg::simplex
