// Runs the chosen method, and if that fails looks for a root by other tactics and other starts.
#include "talweg/roots/system.hpp"

#include <cmath>
#include <stdexcept>

#include "descent.hpp"
#include "talweg/least_squares/nonlinear.hpp"
#include "weighted.hpp"

namespace talweg {
namespace {

using namespace roots;

bool cut_short(Reason reason) {
  return reason == Reason::iteration_limit || reason == Reason::evaluation_limit ||
         reason == Reason::time_limit || reason == Reason::callback;
}

class RootSearch {
 public:
  RootSearch(VectorFunction& function, const Iterate& start, const SystemSettings& settings,
             Monitor& monitor)
      : function_(function),
        start_(start),
        settings_(settings),
        monitor_(monitor),
        descent_(function, start, settings, monitor),
        best_(start) {}

  SystemResult solve() {
    const bool fits = settings_.method == SystemMethod::levenberg_marquardt;
    const std::optional<Verdict> stop = fits ? fit_least_squares() : std::nullopt;
    verdict_ = stop ? *stop : descent_.run(best_, first_tactic());
    const bool wrong = verdict_.reason == Reason::wrong_derivative && !settings_.textbook;
    if (wrong) {
      descent_.distrust_jacobian();
      best_ = start_;
      verdict_ = descent_.run(best_, first_tactic());
    }
    if (!verdict_.success() && !cut_short(verdict_.reason) && !settings_.textbook && square())
      recover();
    if (wrong) {
      verdict_.message +=
          " The given Jacobian disagrees with the function, so difference quotients took its "
          "place; check it, and whether it is transposed.";
    }
    return {std::move(best_.x), std::move(best_.values), std::move(descent_.jacobian()),
            std::move(verdict_), wrong};
  }

 private:
  bool square() const { return start_.values.size() == start_.x.size(); }

  // Moves to the least-squares point, which the descent then judges. Weights would move that point
  // if there are more equations than variables.
  std::optional<Verdict> fit_least_squares() {
    descent_.weigh_start();
    WeightedSystem weighted(function_, descent_.first_weights());
    std::optional<Verdict> stop;
    Monitor inner;
    inner.limits.iterations = 300;
    inner.callback = [&](Index, Progress progress) {
      if (monitor_.keeps_history || monitor_.callback || monitor_.ticker) {
        function_.values(progress.x, best_.values);
        progress.value = best_.values.stableNorm();
      }
      stop = monitor_.record({progress.x, progress.value, progress.evaluations, progress.step});
      if (!stop) stop = monitor_.exhausted(function_.counts().values);
      return !stop;
    };
    LeastSquaresOptions options;
    options.step_tolerance = settings_.step_tolerance;
    options.variable_scale = settings_.variable_weights.cwiseInverse();
    VectorFunction& residuals = square() && !settings_.textbook ? weighted : function_;
    best_.x = LeastSquaresSolver().solve(residuals, start_.x, {}, options, inner).x;
    function_.values(best_.x, best_.values);
    return stop;
  }

  Tactic first_tactic() const {
    const Weighting weighting = settings_.textbook ? Weighting::none
                                : square()         ? Weighting::balanced
                                                   : Weighting::variables;
    if (settings_.method != SystemMethod::newton && settings_.method != SystemMethod::broyden)
      return {Safeguard::dogleg, weighting};
    return {settings_.textbook ? Safeguard::none : Safeguard::backtracking, weighting};
  }

  // A minimum of the residual that is not zero belongs to one choice of weights and to descent, so
  // other weights, or Newton steps that may climb, often get past it.
  void recover() {
    constexpr Tactic descend{Safeguard::dogleg, Weighting::balanced, 300};
    constexpr Tactic unweighted{Safeguard::dogleg, Weighting::variables, 300};
    constexpr Tactic climb{Safeguard::none, Weighting::balanced, 50};
    const bool lost =
        verdict_.reason == Reason::diverged || verdict_.reason == Reason::zero_derivative;
    const Vector stall = lost ? start_.x : best_.x;
    // Difference steps that were fitted far out on a plateau are useless near the start.
    if (lost && function_.derivatives() == Source::finite_difference && stall != best_.x)
      descent_.distrust_jacobian();
    if (settings_.method != SystemMethod::dogleg && attempt(start_, descend)) return;
    if (start_.x.size() > 1 && attempt(start_, unweighted)) return;
    if (attempt(start_, climb)) return;

    Iterate restart;
    Index draw = 0;
    for (const double distance : {0.1, 1.0, 0.5, 4.0, 30.0}) {
      const Vector& centre = distance == 0.5 || distance == 30 ? start_.x : stall;
      Vector offset(stall.size());
      for (Index j = 0; j < offset.size(); ++j) {
        double size = std::max(std::abs(centre[j]), std::abs(start_.x[j]));
        if (size == 0 || distance == 30) size = std::max(size, 0.1);
        const double share = scattered(draw++);
        offset[j] = distance * size * (0.5 * share + std::copysign(0.5, share));
        // Of two roots that differ in sign, people expect the positive one.
        if (centre[j] == 0 && distance == 0.1) offset[j] = std::abs(offset[j]);
      }
      for (const double side : {1.0, -1.0}) {
        restart.x = centre + side * offset;
        function_.values(restart.x, restart.values);
        if (restart.values.allFinite() && attempt(restart, descend)) return;
      }
    }
  }

  double merit(const Iterate& at) const {
    return descent_.first_weights().cwiseProduct(at.values).norm();
  }

  // True if the search is over. A failure is kept only if it ends clearly lower than the others.
  bool attempt(Iterate at, Tactic tactic) {
    // A slow function gets no new attempt once it has had somewhat more calls than MINPACK allows.
    if (function_.execution() == Execution::interpreted &&
        function_.counts().values > 200 * (at.x.size() + 6))
      return true;
    Verdict verdict = descent_.run(at, tactic);
    const bool final = verdict.success() || verdict.reason == Reason::callback;
    const bool stopped = cut_short(verdict.reason);
    if (final ||
        (!stopped && tactic.safeguard != Safeguard::none && verdict.reason != Reason::diverged &&
         verdict_.reason != Reason::diverged && merit(at) < 0.5 * merit(best_))) {
      best_ = std::move(at);
      verdict_ = std::move(verdict);
    }
    return final || stopped;
  }

  VectorFunction& function_;
  const Iterate& start_;
  const SystemSettings& settings_;
  Monitor& monitor_;
  roots::Descent descent_;
  Iterate best_;
  Verdict verdict_;
};

void check(const VectorFunction& function, const Vector& x0, const SystemSettings& settings) {
  const Index n = function.size(), weights = settings.variable_weights.size();
  const bool may_be_tall = settings.method == SystemMethod::levenberg_marquardt;
  if (n == 0 || x0.size() != n || function.outputs() < n ||
      (function.outputs() > n && !may_be_tall)) {
    throw std::invalid_argument("a system needs one equation and one starting value per variable");
  }
  if (weights > 0 && (weights != n || !(settings.variable_weights.array() > 0).all())) {
    throw std::invalid_argument("the variables' weights must be one positive number each");
  }
  if (settings.band && std::min(settings.band->below, settings.band->above) < 0) {
    throw std::invalid_argument("the widths of the band must not be negative");
  }
}

}  // namespace

SystemResult find_root(VectorFunction& function, const Vector& x0, const SystemSettings& settings,
                       Monitor& monitor) {
  check(function, x0, settings);
  Iterate start{x0, {}};
  function.values(x0, start.values);
  monitor.start({x0, start.values.stableNorm(), function.counts().values});
  if (!start.values.allFinite()) {
    return {x0,
            start.values,
            Matrix(),
            {Reason::not_finite, "The function is not finite at the start. Start where it is."}};
  }
  return RootSearch(function, start, settings, monitor).solve();
}

}  // namespace talweg
