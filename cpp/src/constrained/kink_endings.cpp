// When SQP turns to the bundle method, before it has stalled.
#include <algorithm>
#include <cmath>
#include <utility>

#include "descent.hpp"
#include "kinks.hpp"

namespace talweg::constrained {
namespace {

// The bundle method takes some n subproblems for each step, which is too dear for a mere try.
constexpr Index most_creeping_variables = 50;

}  // namespace

/// Differences can make a point on a kink look stationary. Gives a verdict if a better one is
/// found.
std::optional<Verdict> Descent::doubt_kink() {
  if (!problem_.differences_objective() || tolerance_ > 1e-6 || !lies_on_kink(problem_, point_)) {
    return std::nullopt;
  }
  Point better = point_;
  Vector multipliers = multipliers_;
  const auto verdict = cross_kinks(problem_, better, monitor_, weights_, multipliers);
  const bool gains =
      merit(better) < merit(point_) - 1e-6 * std::min(std::abs(point_.value), variation_);
  if (!gains && !(verdict && verdict->reason == Reason::callback)) return std::nullopt;
  point_ = std::move(better);
  multipliers_ = std::move(multipliers);
  return verdict.value_or(explain_stall());
}

/// On a kink, steps go on gaining next to nothing for hundreds of iterations.
bool Descent::is_creeping() {
  if (restoring_ || n_ > most_creeping_variables || --until_review_ > 0) return false;
  const double now = merit(point_), gain = std::exchange(reviewed_merit_, now) - now;
  const double share = std::abs(gain) / (std::abs(now) + 1e-3 * first_scale_);
  const bool known = !problem_.smooth();
  const bool creeps = share <= 1e-2 && (known || problem_.differences_objective()) &&
                      is_feasible(1e-4, 1) &&
                      ((known && share <= 1e-5) || lies_on_kink(problem_, point_));
  until_review_ = review_interval_ *= creeps ? 2 : 1;
  return creeps;
}

/// Tries the bundle method aside, and takes its point only if that is a solution. An equation with
/// kinks stands in it as the inequality that its multiplier suggests, whose solution is also its
/// own.
std::optional<Verdict> Descent::settle_on_kink() {
  const Vector lower = problem_.lower, upper = problem_.upper;
  for (const Index j : problem_.kinked_equations()) {
    if (multipliers_[n_ + j] > 0) problem_.upper[n_ + j] = infinity;
    if (multipliers_[n_ + j] < 0) problem_.lower[n_ + j] = -infinity;
  }
  Monitor aside;
  aside.limits.iterations = 50 + 10 * n_;
  aside.limits.evaluations = monitor_.limits.evaluations - 8 * (n_ + 2);
  Point end = point_;
  aside.start({end.x, end.value, problem_.evaluations()});
  Vector multipliers = multipliers_;
  const auto verdict = cross_kinks(problem_, end, aside, weights_, multipliers);
  problem_.lower = lower, problem_.upper = upper;
  if (!verdict || !verdict->success() ||
      (problem_.violations(end.rows).array() > last_feasibility_tolerance * magnitudes_.array())
          .any()) {
    return std::nullopt;
  }
  point_ = std::move(end);
  multipliers_ = std::move(multipliers);
  return monitor_.iterations() < monitor_.limits.iterations ? record().value_or(*verdict) : verdict;
}

}  // namespace talweg::constrained
