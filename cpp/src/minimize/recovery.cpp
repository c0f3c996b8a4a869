// What is tried when a descent stalls at a kink, or may have stepped over a jump.
#include "direction.hpp"
#include "probes.hpp"

namespace talweg::minimization {
namespace {

// Descents over kinks take some 20 n iterations, each of n evaluations if by differences.
constexpr Index most_over_kinks = 200, most_over_kinks_by_differences = 50;

std::optional<Verdict> report_move(Run& run, const Direction& direction) {
  return run.report((run.at.x - run.before.x).norm(), direction.inverse_hessian());
}

// Goes on from `run.trial`, whose value and gradient are known, as a fresh descent.
Verdict descend_again(Run& run, Direction& direction, const LineSearch& search) {
  if (auto limit = run.monitor.exhausted(run.evaluations())) return *limit;
  run.accept();
  run.noise = 0;
  run.scale = run.extent;
  direction.restart({});
  if (auto verdict = report_move(run, direction)) return *verdict;
  return descend(run, direction, search);
}

// As descend_again, but by BFGS in the form that suits kinks, until no step helps. The matrix
// starts large, or the run would close in on a corner before it found the ridge that leads on.
// Differences are as short as rounding allows, since one that straddles a kink is no gradient.
Verdict descend_over_kinks(Run& run) {
  if (auto limit = run.monitor.exhausted(run.evaluations())) return *limit;
  const double variation = 100 * std::abs(run.trial.value - run.at.value);
  run.accept();
  if (!run.analytic()) {
    run.short_step = std::min(1e4 * epsilon * (1 + std::abs(run.at.value) / variation), 1e-6);
    run.differentiate(run.at);
  }
  const auto bfgs = quasi_newton(run, Method::bfgs, true);
  bfgs->restart(
      Matrix((100 * opening_step(run, run.extent) * run.extent.cwiseAbs2()).asDiagonal()));
  LineSearch search{.kind = LineSearch::Kind::bisection, .c2 = 0.5};
  std::optional<Verdict> verdict;
  for (Vector step; !(verdict = report_move(run, *bfgs)); run.accept(), bfgs->learn()) {
    if ((verdict = run.monitor.exhausted(run.evaluations()))) break;
    bfgs->propose(step);
    if (search_along(run, step, search, 1) == 0) break;
  }
  run.short_step = 0;
  return verdict.value_or(Verdict{Reason::stalled, {}});
}

// Whether the way back to the start has a lower point, which is then left in `run.trial`.
bool passed_lower_point(Run& run) {
  constexpr int samples = 16;
  const Vector back = run.start - run.at.x;
  double lowest = run.at.value - 10 * significant_change(run), lowest_step = 0;
  for (int k = 1; k < samples && run.gained() > 0; ++k) {
    const double step = static_cast<double>(k) / samples;
    run.place(step, back, run.trial.x);
    const double value = run.value(run.trial.x);
    if (value < lowest && std::isfinite(value)) lowest = value, lowest_step = step;
  }
  if (lowest_step == 0) return false;
  run.place(lowest_step, back, run.trial.x);
  run.evaluate(run.trial);
  return run.trial.usable();
}

// Difference steps follow the magnitude of a variable, so they straddle a narrow well at a large
// coordinate, such as a time stamp, and the variable stays put. Towards a true minimum, the rise of
// f shrinks with the step. If it does not, shorter steps are tried until one leads down.
bool straddled_lower_point(Run& run) {
  Vector x = run.at.x;
  for (Index i = 0; i < std::min(run.n, most_handed_over); ++i) {
    const double centre = x[i];
    if (centre == 0 || run.fixed(i) || std::abs(centre - run.start[i]) > 1e-4 * std::abs(centre))
      continue;
    const auto change = [&](double step) {
      x[i] = std::clamp(centre + step, run.box.lower_at(i), run.box.upper_at(i));
      return run.value(x) - run.at.value;
    };
    double wall = 0;
    for (double share = 1e-5; share > 1e-13; share /= 8) {
      if (run.evaluations() + 2 > run.monitor.limits.evaluations) return false;
      const double ahead = change(share * centre), behind = change(-share * centre);
      const double rise = std::max(ahead, behind), floor = 10 * significant_change(run);
      if (wall > 0 && std::min(ahead, behind) < -floor - 1e-3 * wall) return true;
      if (!(rise > floor) || rise < 0.01 * wall) break;
      wall = std::max(wall, rise);
    }
    x[i] = centre;
  }
  return false;
}

// With true gradients, quasi-Newton methods reach the minimum of a function with kinks, and stall
// only there (Lewis and Overton, 2013). Descents that stall short of it do so at different values.
template <class Descend>
Verdict confirm_by_restarts(Run& run, const Verdict& stall, Descend descend_from_trial) {
  Vector shift(run.n);
  for (int attempt = 0; attempt < 3; ++attempt) {
    const Point best = run.at;
    for (Index i = 0; i < run.n; ++i) shift[i] = run.random() * run.extent[i];
    run.place(0.01, shift, run.trial.x);
    run.evaluate(run.trial);
    if (!run.trial.usable()) continue;
    const double rise = std::abs(run.trial.value - best.value);
    const double tolerance =
        (run.analytic() ? 1e-8 : 1e-6) * rise + 100 * epsilon * std::abs(best.value);
    if (!run.analytic() && !(rise > 1e3 * significant_change(run))) continue;
    const Verdict verdict = descend_from_trial();
    const double gap = run.at.value - best.value;
    if (gap > 0) run.at = best;
    if (verdict.success() ? gap <= tolerance : verdict.reason != Reason::stalled) return verdict;
    if (std::abs(gap) > tolerance) continue;
    return {Reason::converged,
            formatted("Converged at a kink: descents from two points end %.1e apart in value, "
                      "within the tolerance of %.1e.",
                      std::abs(gap), tolerance)};
  }
  return stall;
}

// Short differences are rough enough for two descents to end in the same wrong corner, so the
// gradients around that are searched for a way on.
Verdict confirm_over_kinks(Run& run, const Verdict& stall) {
  if (run.n > (run.analytic() ? most_over_kinks : most_over_kinks_by_differences)) return stall;
  const Verdict verdict = confirm_by_restarts(run, stall, [&] { return descend_over_kinks(run); });
  if (run.analytic() || !verdict.success()) return verdict;
  return follow_ridge(run).value_or(verdict);
}

}  // namespace

Verdict descend_and_recover(Run& run, Direction& direction, const LineSearch& search,
                            Minimum& minimum) {
  Verdict verdict = descend(run, direction, search);
  const bool recovers = !run.options.textbook && search.kind != LineSearch::Kind::fixed;
  if (recovers && verdict.success() && !run.objective.smooth() && passed_lower_point(run)) {
    verdict = descend_again(run, direction, search);
  }
  if (recovers && verdict.success() && !run.analytic() && straddled_lower_point(run)) {
    verdict = {Reason::stalled,
               "The function varies within the steps of its difference quotients. Subtract the "
               "offset from any variable that is large beside its range, or give jac."};
  }
  // A simplex does better in very few dimensions.
  if (recovers && verdict.reason == Reason::stalled && run.analytic() && run.n > 4) {
    verdict =
        confirm_by_restarts(run, verdict, [&] { return descend_again(run, direction, search); });
  }
  if (recovers && verdict.reason == Reason::stalled && run.n > 4) {
    verdict = confirm_over_kinks(run, verdict);
  }
  direction.describe(minimum);
  if (!recovers || verdict.reason != Reason::stalled || run.n > most_handed_over) return verdict;

  // The simplex is slow along a ridge, so it is left only to confirm where that ends.
  // A limit that was meant for a descent leaves no room even for that.
  const bool hurried = run.monitor.limits.iterations - run.monitor.iterations() < 200 * run.n;
  if (auto ridge = follow_ridge(run, hurried);
      ridge && (hurried || !ridge->success()) && ridge->reason != Reason::stalled) {
    return *ridge;
  }
  minimum.method = Method::nelder_mead;
  verdict = nelder_mead(run, minimum);
  if (verdict.success() || verdict.reason == Reason::stalled) {
    verdict = follow_ridge(run).value_or(verdict);
  }
  if (verdict.reason != Reason::callback) run.differentiate(run.at);
  return verdict;
}

}  // namespace talweg::minimization
