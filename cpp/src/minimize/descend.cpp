// The loop that every descent method shares.
#include <utility>

#include "examiner.hpp"
#include "probes.hpp"

namespace talweg::minimization {
namespace {

double gradient_norm(const Run& run, double order) {
  Vector gradient = run.at.gradient;
  if (!run.box.empty()) {
    gradient = gradient.cwiseMin(run.at.x - run.box.lower).cwiseMax(run.at.x - run.box.upper);
  }
  if (order == infinity) return gradient.cwiseAbs().maxCoeff();
  if (order == -infinity) return gradient.cwiseAbs().minCoeff();
  double sum = 0;
  for (const double entry : gradient) sum += std::pow(std::abs(entry), order);
  return std::pow(sum, 1 / order);
}

std::optional<Verdict> within(Reason reason, const char* quantity, double figure,
                              double tolerance) {
  if (!(figure <= tolerance)) return std::nullopt;
  return Verdict{reason, formatted("The %s, %.2e, is within the tolerance of %g.", quantity, figure,
                                   tolerance)};
}

std::optional<Verdict> gradient_is_small(const Run& run, double first_norm) {
  const Tolerances& tolerances = run.options.tolerances;
  if (!tolerances.gradient) return std::nullopt;
  return within(Reason::small_gradient, "norm of the gradient",
                gradient_norm(run, tolerances.gradient_norm),
                fitted_tolerance(run, *tolerances.gradient, first_norm));
}

std::optional<Verdict> progress_is_small(const Run& run) {
  const Tolerances& tolerances = run.options.tolerances;
  const Point &at = run.at, &before = run.before;
  std::optional<Verdict> verdict;
  if (tolerances.step) {
    verdict = within(Reason::small_step, "last step", (at.x - before.x).cwiseAbs().maxCoeff(),
                     fitted_tolerance(run, *tolerances.step, run.extent.maxCoeff()));
  }
  if (const auto tolerance = tolerances.relative_step; tolerance && !verdict) {
    verdict = within(Reason::small_step, "last relative step",
                     (at.x - before.x).norm() / (*tolerance + at.x.norm()), *tolerance);
  }
  if (tolerances.change && !verdict) {
    const double size = std::max({std::abs(at.value), std::abs(before.value), 1.0});
    const double level = std::max(std::abs(at.value), std::abs(run.start_value));
    verdict = within(Reason::small_change, "last relative change of the function",
                     std::abs(at.value - before.value) / size,
                     fitted_tolerance(run, *tolerances.change, level));
  }
  return verdict;
}

class Descent {
 public:
  Descent(Run& run, Direction& direction, const LineSearch& search)
      : run_(run),
        direction_(direction),
        search_(search),
        examiner_(run, direction),
        runaway_(run),
        blind_(search.kind == LineSearch::Kind::fixed),
        first_norm_(run.options.tolerances.gradient ? gradient_norm(run, infinity) : 0),
        lowest_value_(run.at.value) {}

  Verdict solve() {
    run_.report(std::nullopt, direction_.inverse_hessian());
    if (blind_) best_ = run_.at;
    for (;;) {
      if (auto verdict = iterate()) return *verdict;
    }
  }

 private:
  std::optional<Verdict> iterate() {
    if (auto small = gradient_is_small(run_, first_norm_)) {
      Finding finding = examiner_.examine_stationary();
      if (finding.verdict || finding.lower) return follow(finding);
      return runaway_.check_gentle_slope(run_).value_or(*small);
    }
    direction_.propose(step_);
    const Forecast forecast = predict();
    Concern concern = examiner_.watch(forecast);
    // Fixed steps are taken as given, however slow they are.
    if (blind_ && concern == Concern::slow) concern = Concern::none;

    const auto limit = run_.monitor.exhausted(run_.evaluations());
    if (limit && (concern == Concern::none || limit->reason != Reason::iteration_limit))
      return limit;
    if (concern == Concern::none) {
      const double length = is_idle(forecast) || is_level(step_) ? 0 : advance();
      if (length > 0 && !has_drifted()) return take_step(length);
      if (blind_ && step_.squaredNorm() > 0 && run_.trial.x != run_.at.x) return diverged();
      concern = Concern::stalled;
    }
    Finding finding = examiner_.examine(concern);
    // Steps can hop back and forth over a kink, and look settled each time.
    if (concern == Concern::stalled || (finding.lower && run_.trial.value < lowest_value_))
      idle_ = 0;
    return follow(finding);
  }

  // The first step is a guess. One that gains far less than its slope promised may have jumped
  // over a narrow valley onto a plateau.
  double advance() {
    if (run_.monitor.iterations() > 0 || run_.options.textbook || run_.options.c1) {
      return direction_.advance(step_, search_);
    }
    const double usual = std::exchange(search_.c1, std::min(0.2, search_.c2 / 2));
    const double length = direction_.advance(step_, search_);
    search_.c1 = usual;
    return length;
  }

  Forecast predict() const {
    const double reach = direction_.reach(), slope = run_.at.gradient.dot(step_);
    if (!(reach > 0 && slope <= 0)) return {};
    return {-0.5 * reach * slope, reach * run_.distance(step_)};
  }

  // Steps that rounding hides are accepted on their slopes, and must not go on for ever.
  bool is_idle(const Forecast& forecast) {
    const bool progressed = run_.at.value < lowest_value_ || forecast.decrease < least_forecast_;
    least_forecast_ = run_.at.value < lowest_value_ - run_.resolution()
                          ? forecast.decrease
                          : std::min(least_forecast_, forecast.decrease);
    lowest_value_ = std::min(lowest_value_, run_.at.value);
    idle_ = progressed ? 0 : idle_ + 1;
    return !blind_ && idle_ > 10;
  }

  bool is_level(const Vector& step) const {
    return !blind_ && !run_.options.textbook && examiner_.is_level(step);
  }

  // A trust region may take another way than the one proposed.
  bool has_drifted() const {
    return run_.at.value - run_.trial.value <= significant_change(run_) &&
           is_level(run_.trial.x - run_.at.x);
  }

  std::optional<Verdict> take_step(double length) {
    run_.accept();
    direction_.learn();
    if (run_.before.value - run_.at.value > 100 * run_.noise) run_.noise = 0;
    const Monitor& monitor = run_.monitor;
    const bool watched = monitor.keeps_history || monitor.callback || monitor.ticker;
    const Matrix* model = watched ? direction_.inverse_hessian() : nullptr;
    if (auto verdict = run_.report(length, model)) return verdict;
    if (blind_) {
      if (run_.at.value < best_.value) best_ = run_.at;
      const double rise = run_.at.value - run_.start_value;
      if (rise > 1e100 * std::max(std::abs(run_.start_value), 1.0)) return diverged();
    }
    if (run_.options.tolerances.any() && !gradient_is_small(run_, first_norm_)) {
      if (auto small = progress_is_small(run_))
        return runaway_.check_gentle_slope(run_).value_or(*small);
    }
    return run_.at.value < run_.start_value ? runaway_.check(run_) : std::nullopt;
  }

  std::optional<Verdict> follow(Finding& finding) {
    if (!finding.lower) return finding.verdict;
    if (auto limit = run_.monitor.exhausted(run_.evaluations())) return limit;
    run_.accept();
    direction_.restart(finding.inverse_hessian);
    const double length = (run_.at.x - run_.before.x).norm();
    if (auto verdict = run_.report(length, direction_.inverse_hessian())) return verdict;
    return runaway_.check(run_);
  }

  Verdict diverged() {
    const double last = run_.sign * run_.at.value;
    run_.at = best_;
    return {Reason::diverged,
            formatted("The fixed steps diverge: the function went from %.3g to %.3g or out of its "
                      "domain. Use a shorter step, or a line search.",
                      run_.sign * run_.start_value, last)};
  }

  Run& run_;
  Direction& direction_;
  LineSearch search_;
  Examiner examiner_;
  RunawayWatch runaway_;
  const bool blind_;
  const double first_norm_;
  Vector step_;
  Point best_;
  double lowest_value_, least_forecast_ = infinity;
  int idle_ = 0;
};

}  // namespace

Verdict descend(Run& run, Direction& direction, LineSearch search) {
  return Descent(run, direction, search).solve();
}

}  // namespace talweg::minimization
