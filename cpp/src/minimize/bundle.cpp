// A simplex can collapse on the ridge where several kinks meet, and so can the fresh one that is
// meant to confirm it. SQP's bundle method sees which way the ridge falls.
#include "../constrained/kinks.hpp"
#include "direction.hpp"

namespace talweg::minimization {
namespace {

// The function as the run sees it, which differs in sign when maximizing.
class Signed final : public Objective {
 public:
  explicit Signed(Run& run) : inner_(run.objective), sign_(run.sign) {}

  Index size() const override { return inner_.size(); }
  Source derivatives() const override { return inner_.derivatives(); }
  Source second_derivatives() const override { return inner_.second_derivatives(); }
  Counts counts() const override { return inner_.counts(); }
  double value(const Vector& x) override { return sign_ * inner_.value(x); }

  double value_and_gradient(const Vector& x, Vector& gradient) override {
    const double value = inner_.value_and_gradient(x, gradient);
    gradient *= sign_;
    return sign_ * value;
  }

  void hessian(const Vector& x, Matrix& hessian) override {
    inner_.hessian(x, hessian);
    hessian *= sign_;
  }

  void hessian_product(const Vector& x, const Vector& direction, Vector& product) override {
    inner_.hessian_product(x, direction, product);
    product *= sign_;
  }

 private:
  Objective& inner_;
  const double sign_;
};

}  // namespace

std::optional<Verdict> follow_ridge(Run& run, bool confirms) {
  if (run.monitor.exhausted(run.evaluations() + 10 * run.n)) return std::nullopt;
  Signed objective(run);
  const std::vector<Constraint> none;
  constrained::Problem problem(objective, none, run.box);
  problem.set_units(0.1 * run.extent);
  constrained::Point point{run.at.x};
  if (!problem.evaluate(point) || !lies_on_kink(problem, point) || !problem.differentiate(point)) {
    return std::nullopt;
  }
  Monitor monitor;
  monitor.limits.iterations = 50 + 10 * run.n;
  // The last sample may take several gradients by differences.
  monitor.limits.evaluations = run.monitor.limits.evaluations - 8 * (run.n + 2);
  monitor.start({point.x, point.value, run.evaluations()});
  Vector multipliers;
  const std::optional<Verdict> verdict = cross_kinks(problem, point, monitor, {}, multipliers);
  const bool cancel = verdict && verdict->success();
  const bool fell =
      run.at.value - point.value > 1e-7 * (std::abs(point.value) + 1e-3 * run.depth());
  if (!fell && !(confirms && cancel)) return std::nullopt;
  run.trial = {point.x, point.value, point.gradient};
  run.accept();
  if (auto stop = run.report((run.at.x - run.before.x).norm(), nullptr)) return stop;
  if (cancel) {
    return Verdict{Reason::converged, "Converged at a kink: the gradients around it cancel."};
  }
  return Verdict{Reason::stalled,
                 "The function still falls along a ridge of kinks, too slowly to follow. Start "
                 "again from this point, or state the kinks as constraints."};
}

}  // namespace talweg::minimization
