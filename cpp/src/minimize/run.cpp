#include "run.hpp"

#include <utility>

#include "talweg/core/interrupt.hpp"

namespace talweg::minimization {
namespace {

class Ray final : public Line {
 public:
  Ray(Run& run, const Vector& direction)
      : run_(run), direction_(direction), fused_(run.objective.derivatives() == Source::exact) {}

  double value(double step) override {
    Point& point = run_.trial;
    run_.place(step, direction_, point.x);
    differentiated_ = fused_;
    if (!point.x.allFinite()) return point.value = not_a_number;
    if (fused_) {
      run_.evaluate(point);
    } else {
      point.value = run_.value(point.x);
    }
    return point.value;
  }

  double slope() override {
    if (!std::exchange(differentiated_, true)) run_.differentiate(run_.trial);
    return run_.trial.gradient.dot(direction_);
  }

  bool slope_is_free() const override { return fused_; }

  // The Hessian's largest eigenvalue in magnitude, by power iteration.
  double curvature_bound() override {
    Vector v(run_.n), image;
    for (double& entry : v) entry = run_.random();
    v.normalize();
    double largest = 0;
    for (int round = 0; round < 50; ++round) {
      poll_interrupt();
      run_.hessian_product(v, image);
      const double previous = std::exchange(largest, image.norm());
      if (!(largest > previous * (1 + 1e-8))) break;
      v = image / largest;
    }
    return largest * direction_.squaredNorm();
  }

 private:
  Run& run_;
  const Vector& direction_;
  const bool fused_;
  bool differentiated_ = false;
};

double longest_step(const Run& run, const Vector& direction) {
  double longest = infinity;
  if (run.box.empty()) return longest;
  for (Index i = 0; i < run.n; ++i) {
    if (direction[i] == 0) continue;
    const double bound = direction[i] > 0 ? run.box.upper[i] : run.box.lower[i];
    longest = std::min(longest, (bound - run.at.x[i]) / direction[i]);
  }
  // Directions end within the box, so anything shorter than 1 is rounding.
  return std::max(longest, 1.0);
}

}  // namespace

Run::Run(Objective& function, const Vector& x0, const MinimizeOptions& settings, const Box& bounds,
         Monitor& observer)
    : objective(function),
      options(settings),
      box(bounds),
      monitor(observer),
      n(x0.size()),
      sign(settings.maximize ? -1 : 1) {
  at.x = x0;
  box.clamp(at.x);
  objective.set_bounds(box);
}

double Run::value(const Vector& x) {
  const double value = sign * objective.value(x);
  met_minus_infinity |= value == -infinity;
  return value;
}

void Run::evaluate(Point& point) {
  point.value = sign * objective.value_and_gradient(point.x, point.gradient);
  met_minus_infinity |= point.value == -infinity;
  if (sign < 0) point.gradient *= -1;
}

void Run::take_short_differences(Point& point) {
  point.gradient.setZero(n);
  Vector near = point.x;
  for (Index i = 0; i < n; ++i) {
    poll_interrupt();
    const double x = point.x[i], step = short_step * std::max(std::abs(x), extent[i]);
    near[i] += x + step <= box.upper_at(i) ? step : -step;
    if (near[i] >= box.lower_at(i)) point.gradient[i] = (value(near) - point.value) / (near[i] - x);
    near[i] = x;
  }
}

void Run::differentiate(Point& point) {
  if (short_step > 0) return take_short_differences(point);
  objective.gradient(point.x, sign * point.value, point.gradient);
  if (sign < 0) point.gradient *= -1;
}

void Run::hessian(Matrix& hessian) {
  objective.hessian(at.x, hessian);
  if (sign < 0) hessian *= -1;
}

void Run::hessian_product(const Vector& direction, Vector& product) {
  objective.hessian_product(at.x, direction, product);
  if (sign < 0) product *= -1;
}

double Run::distance(const Vector& step) const {
  return (step.array().abs() / at.x.array().abs().max(0.01 * extent.array())).maxCoeff();
}

void Run::place(double step, const Vector& direction, Vector& x) const {
  x = at.x + step * direction;
  if (box.empty()) return;
  for (Index i = 0; i < n; ++i) {
    // A step that is meant to reach a bound must land on it exactly.
    const double slack = 4 * epsilon * std::abs(step * direction[i]);
    if (x[i] <= box.lower[i] + slack) x[i] = box.lower[i];
    if (x[i] >= box.upper[i] - slack) x[i] = box.upper[i];
  }
}

void Run::begin() {
  landmark_ = start = at.x;
  landmark_value_ = outer_value_ = start_value = at.value;
  start_level = std::abs(at.value);
  if (at.gradient.size() > 0) start_level += 1e-3 * at.gradient.cwiseAbs().dot(at.x.cwiseAbs());
}

void Run::accept() {
  std::swap(before, at);
  std::swap(at, trial);
  extent = extent.cwiseMax(at.x.cwiseAbs());
  if (((at.x - landmark_).array().abs() - 0.1 * extent.array()).maxCoeff() > 0) {
    landmark_ = at.x;
    outer_value_ = std::exchange(landmark_value_, at.value);
  }
}

std::optional<Verdict> Run::report(std::optional<double> step, const Matrix* inverse_hessian,
                                   const Matrix* simplex) {
  const Vector* gradient = at.gradient.size() > 0 ? &at.gradient : nullptr;
  Progress progress{at.x,     sign * at.value, evaluations(), step.value_or(0),
                    gradient, inverse_hessian, simplex};
  Vector turned_gradient;
  Matrix turned_inverse;
  if (sign < 0 && monitor.keeps_history) {
    if (gradient) progress.gradient = &(turned_gradient = -*gradient);
    if (inverse_hessian) progress.inverse_hessian = &(turned_inverse = -*inverse_hessian);
  }
  if (step) return monitor.record(progress);
  monitor.start(progress);
  return std::nullopt;
}

// SplitMix64 (Steele, Lea and Flood, 2014).
double Run::random() {
  std::uint64_t z = seed_ += 0x9e3779b97f4a7c15;
  z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9;
  z = (z ^ (z >> 27)) * 0x94d049bb133111eb;
  z ^= z >> 31;
  const double magnitude = 0.5 + static_cast<double>(z >> 11) * 0x1p-53;
  return z & 1 ? magnitude : -magnitude;
}

double search_along(Run& run, const Vector& direction, LineSearch& search, double first_trial) {
  const double slope = run.at.gradient.dot(direction);
  const bool blind = search.kind == LineSearch::Kind::fixed;
  if (!std::isfinite(slope) || !(slope < 0 || blind)) return 0;

  // Forward differences say nothing about steps shorter than their own.
  const double least_move = run.analytic() || run.refined ? epsilon / 4 : 1e-9;
  const double move =
      (direction.array().abs() / run.at.x.array().abs().max(1e-6 * run.extent.array())).maxCoeff();
  search.shortest = least_move / move;
  search.longest = longest_step(run, direction);
  search.resolution = run.resolution();
  search.trusts_slopes = run.analytic();

  Ray ray(run, direction);
  const double step = search(ray, {0, run.at.value, slope}, first_trial).step;
  return step > 0 && run.trial.x != run.at.x && std::isfinite(ray.slope()) ? step : 0;
}

}  // namespace talweg::minimization
