// The first relaxation of a search, and the rounds of cuts that strengthen it.
#include "search.hpp"

namespace talweg::simplex {

// Drops the cuts that are slack, adds the new ones, and solves again from the same basis.
Outcome Search::replace_cuts(const std::vector<Cut>& cuts) {
  const int n = program_.columns();
  const Basis before = simplex_->basis();
  const SparseColumns rows = relaxation_.matrix.transposed(relaxation_.rows());
  Basis basis(before.begin(), before.begin() + n);
  SparseColumns kept;
  Values lower, upper;
  const auto end_row = [&](double low, double high, Status status) {
    kept.end_column();
    lower.push_back(low);
    upper.push_back(high);
    basis.push_back(status);
  };
  for (int i = 0; i < relaxation_.rows(); ++i) {
    if (i >= program_.rows() && before[n + i] == Status::basic) continue;
    for (int k = rows.starts[i]; k < rows.starts[i + 1]; ++k)
      kept.add(rows.rows[k], rows.values[k]);
    end_row(relaxation_.row_lower[i], relaxation_.row_upper[i], before[n + i]);
  }
  for (const Cut& cut : cuts) {
    for (const Term& term : cut.terms) kept.add(term.variable, term.coefficient);
    end_row(-unbounded, cut.upper, Status::basic);
  }
  relaxation_.matrix = kept.transposed(n);
  relaxation_.row_lower = std::move(lower);
  relaxation_.row_upper = std::move(upper);
  relaxation_.lower = box_.lower;
  relaxation_.upper = box_.upper;
  trial_.reset();
  simplex_.emplace(relaxation_, Scaling::first_choice, budget_);
  simplex_->load(basis);
  return simplex_->solve();
}

Outcome Search::solve_root() {
  simplex_.emplace(relaxation_, Scaling::first_choice, budget_);
  Outcome outcome = solve_node();
  if (outcome != Outcome::optimal) return outcome;
  const double first = simplex_->objective();
  if (!fractional(*simplex_).empty()) dive(DiveRule::locks);

  // Each cut makes every later pivot dearer, so the rounds end once they gain little.
  const std::int64_t room = largest_tableau / program_.columns() - program_.rows();
  const int most_cuts = static_cast<int>(std::min<std::int64_t>(room, 200 + program_.rows()));
  int idle_rounds = 0;
  for (int round = 0; round < (scope_.nested ? 5 : 40) && idle_rounds < 3; ++round) {
    const double before = simplex_->objective();
    if (fractional(*simplex_).empty() || is_within_gap(before) || budget_.is_spent()) break;
    const int most = most_cuts - (relaxation_.rows() - program_.rows());
    const auto cuts = find_cuts(*simplex_, program_.rows(), std::min(most, 200), budget_);
    if (cuts.empty()) break;
    outcome = replace_cuts(cuts);
    if (outcome != Outcome::optimal) break;
    const double after = simplex_->objective();
    const bool idle = after - before <= 0.01 * (after - first) + 1e-9 * std::fabs(after);
    idle_rounds = idle ? idle_rounds + 1 : 0;
  }
  if (relaxation_.rows() == program_.rows() || outcome == Outcome::stopped) return outcome;
  if (outcome == Outcome::optimal &&
      simplex_->objective() - first > 1e-7 * std::fabs(first) + 1e-12) {
    outcome = replace_cuts({});
    if (outcome == Outcome::optimal) return outcome;
  }
  if (outcome == Outcome::infeasible) return outcome;
  // The cuts gained nothing, or made the relaxation too ill-conditioned to solve.
  relaxation_ = program_;
  trial_.reset();
  simplex_.emplace(relaxation_, Scaling::first_choice, budget_);
  return solve_node();
}

}  // namespace talweg::simplex
