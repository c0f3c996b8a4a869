// Gradient descent, the heavy ball and nonlinear conjugate gradients. Each direction is minus the
// gradient plus a multiple of the last direction.
#include "direction.hpp"

namespace talweg::minimization {
namespace {

class FirstOrder final : public Direction {
 public:
  FirstOrder(Run& run, Method method, bool scaled)
      : Direction(run), method_(method), scaled_(scaled) {
    restart({});
  }

  void propose(Vector& direction) override {
    const Vector& gradient = run_.at.gradient;
    direction = -metric_.cwiseProduct(gradient);
    if (carried_ != 0) direction += carried_ * last_;
  }

  double reach() const override { return longest_; }

  double advance(const Vector& direction, LineSearch& search) override {
    const bool blind = search.kind == LineSearch::Kind::fixed;
    last_ = direction;
    if (!blind && !(run_.at.gradient.dot(last_) < 0)) forget_direction();
    step_ = search_along(run_, last_, search, first_trial(blind));
    if (step_ == 0 && !blind && carried_ != 0) {
      forget_direction();
      step_ = search_along(run_, last_, search, first_trial(blind));
    }
    return step_;
  }

  void learn() override {
    const Vector &gradient = run_.at.gradient, &previous = run_.before.gradient;
    slope_ = previous.dot(last_);
    const double bend = gradient.dot(last_) - slope_;
    // Barzilai and Borwein's two estimates of the inverse curvature. The shorter is tried first: it
    // removes the stiff part of the gradient, and so breaks the zigzag of exact steps.
    const double longer = step_ * last_.cwiseAbs2().cwiseQuotient(metric_).sum() / bend;
    const double shorter = step_ * bend / (gradient - previous).cwiseAbs2().dot(metric_);
    natural_ = bend > 0 ? shorter : 2 * step_;
    longest_ = std::max(bend > 0 ? longer : natural_, 0.99 * longest_);

    if (method_ == Method::momentum) carried_ = run_.options.momentum;
    if (method_ == Method::conjugate_gradient) {
      // Polak and Ribiere's multiple, kept from going negative (Gilbert and Nocedal, 1992).
      const double ratio = metric_.cwiseProduct(gradient).dot(gradient - previous) /
                           metric_.cwiseProduct(previous).dot(previous);
      carried_ = ratio > 0 && ratio < infinity ? ratio : 0;
    }
  }

  void restart(const Matrix&) override {
    metric_ = scaled_ ? Vector(run_.scale.cwiseAbs2()) : Vector::Ones(run_.n);
    carried_ = natural_ = longest_ = 0;
  }

  bool apply_model(const Vector& vector, Vector& image) override {
    image = longest_ * metric_.cwiseProduct(vector);
    return longest_ > 0;
  }

 private:
  void forget_direction() {
    carried_ = 0;
    propose(last_);
  }

  double first_trial(bool blind) const {
    if (run_.options.step || blind) return run_.options.step.value_or(1);
    if (natural_ == 0) return opening_step(run_, metric_.cwiseSqrt());
    if (method_ != Method::conjugate_gradient) return natural_;
    // The same first-order decrease as last time (Nocedal & Wright, 2nd ed., section 3.5).
    return std::min(step_ * slope_ / run_.at.gradient.dot(last_), 10 * longest_);
  }

  const Method method_;
  const bool scaled_;
  Vector metric_, last_;
  double carried_ = 0, step_ = 0, slope_ = 0, natural_ = 0, longest_ = 0;
};

}  // namespace

std::unique_ptr<Direction> first_order(Run& run, Method method, bool scaled) {
  return std::make_unique<FirstOrder>(run, method, scaled);
}

}  // namespace talweg::minimization
