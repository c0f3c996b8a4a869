// The methods that use the Hessian: Newton's, its modification, Newton-CG and the trust region.
#include "direction.hpp"
#include "krylov.hpp"
#include "talweg/core/interrupt.hpp"
#include "talweg/dense/algebra.hpp"

namespace talweg::minimization {
namespace {

// The quadratic model at the current point, in scaled variables.
class DenseModel : public Direction {
 public:
  DenseModel(Run& run, bool scaled) : Direction(run), scaled_(scaled) { restart({}); }

  void restart(const Matrix&) override { scale_ = scaled_ ? run_.scale : Vector::Ones(run_.n); }

  double reach() const override { return convex_ ? 1 : 0; }

  void describe(Minimum& minimum) override {
    if (modelled_at_.size() == 0 || modelled_at_ != run_.at.x) run_.hessian(unscaled_);
    minimum.hessian = run_.sign * unscaled_;
  }

 protected:
  void build_model() {
    run_.hessian(unscaled_);
    modelled_at_ = run_.at.x;
    hessian_ = scale_.asDiagonal() * unscaled_ * scale_.asDiagonal();
    gradient_ = run_.at.gradient.cwiseProduct(scale_);
    // Without a Hessian the step is one of steepest descent.
    if (!hessian_.allFinite()) hessian_.setZero();
    for (Index i = 0; i < run_.n; ++i) {
      if (!run_.held(i)) continue;
      hessian_.col(i).setZero();
      hessian_.row(i).setZero();
      hessian_(i, i) = 1;
    }
    convex_ = cholesky_.factor(hessian_);
  }

  const bool scaled_;
  Vector scale_, gradient_, modelled_at_;
  Matrix unscaled_, hessian_;
  Cholesky cholesky_;
  bool convex_ = false;
};

class Newton final : public DenseModel {
 public:
  Newton(Run& run, bool modified, bool scaled) : DenseModel(run, scaled), modified_(modified) {}

  void propose(Vector& direction) override {
    build_model();
    if (!convex_ && !modified_ && run_.box.empty()) {
      Lu lu;
      if (lu.factor(hessian_)) {
        direction = -lu.solve(gradient_).cwiseProduct(scale_);
        omit_redundant(direction);
      } else {
        direction.setZero(run_.n);
      }
      return;
    }
    if (!convex_ && !shift_until_convex()) {
      direction.setZero(run_.n);
    } else if (run_.box.empty()) {
      direction = -cholesky_.solve(gradient_).cwiseProduct(scale_);
      omit_redundant(direction);
    } else {
      const Matrix inverse = scale_.asDiagonal() * cholesky_.inverse() * scale_.asDiagonal();
      model_step(run_, inverse, hessian_, direction);
    }
  }

 private:
  // Along a direction that f ignores, a differenced Hessian holds only its own error, and dividing
  // by that sends x far off. So a long step leaves out whatever has neither curvature nor slope.
  void omit_redundant(Vector& direction) const {
    const bool differenced = run_.objective.second_derivatives() == Source::finite_difference;
    if (!differenced || run_.options.textbook || run_.distance(direction) <= 1) return;
    const Vector& extent = run_.extent;
    const Vector gradient = run_.at.gradient.cwiseProduct(extent);
    const Matrix hessian = extent.asDiagonal() * unscaled_ * extent.asDiagonal();
    if (!hessian.allFinite()) return;
    const Spectrum spectrum = symmetric_spectrum(hessian);
    const double least_curvature = 1e-7 * spectrum.values.cwiseAbs().maxCoeff();
    // The error tilts each axis, which so picks up some of the others' slopes. A slope that is real
    // passes this test once those have died down.
    const double least_slope = 1e-4 * gradient.norm() + 100 * run_.resolution();
    for (Index k = 0; k < run_.n; ++k) {
      const Vector axis = spectrum.vectors.col(k);
      if (std::abs(spectrum.values[k]) < least_curvature &&
          std::abs(gradient.dot(axis)) <= least_slope) {
        direction -= axis.dot(direction.cwiseQuotient(extent)) * axis.cwiseProduct(extent);
      }
    }
  }

  // Factors H + mu I (Nocedal & Wright, 2nd ed., Algorithm 3.3). The first mu that works is
  // doubled, which keeps the matrix well away from singular.
  bool shift_until_convex() {
    const double largest = hessian_.cwiseAbs().maxCoeff();
    double shift = largest > 0 ? std::max(-hessian_.diagonal().minCoeff(), 1e-10 * largest)
                               : gradient_.cwiseAbs().maxCoeff();
    for (int round = 0; round < 40; ++round, shift *= 4) {
      poll_interrupt();
      if (cholesky_.factor(hessian_, 1.1 * shift)) return cholesky_.factor(hessian_, 2 * shift);
    }
    return false;
  }

  const bool modified_;
};

class TrustRegion final : public DenseModel {
 public:
  TrustRegion(Run& run, bool scaled)
      : DenseModel(run, scaled), radius_(run.options.trust_region.initial_radius.value_or(1)) {}

  void propose(Vector& direction) override {
    build_model();
    newton_ = convex_ ? Vector(-cholesky_.solve(gradient_)) : Vector(-gradient_);
    direction = newton_.cwiseProduct(scale_);
  }

  double advance(const Vector&, LineSearch&) override {
    const TrustRegionOptions& options = run_.options.trust_region;
    const double initial_radius = radius_;
    Point& trial = run_.trial;
    for (int rejections = 0; rejections < 100; ++rejections) {
      const Vector step = convex_ && newton_.norm() <= radius_ ? newton_ : boundary_step();
      const double length = step.norm();
      const double predicted = -step.dot(gradient_ + 0.5 * times(hessian_, step));
      trial.x = run_.at.x + step.cwiseProduct(scale_);
      if (!(predicted > 0) || !trial.x.allFinite() || trial.x == run_.at.x) break;
      trial.value = run_.value(trial.x);
      // Rounding must not reject the last steps (Conn, Gould and Toint, 2000, section 17.4.2).
      const double slack = run_.analytic() ? 10 * run_.resolution() : 0;
      double ratio = (run_.at.value - trial.value + slack) / (predicted + slack);
      if (!std::isfinite(trial.value)) ratio = -1;
      if (ratio > options.acceptance) {
        run_.differentiate(trial);
        if (!trial.gradient.allFinite()) ratio = -1;
      }
      if (!(ratio >= 0.25)) {
        radius_ = length / 4;
      } else if (ratio > 0.75 && length > 0.9 * radius_) {
        radius_ = std::min(2 * radius_, options.largest_radius.value_or(infinity));
      }
      if (ratio > options.acceptance) return (trial.x - run_.at.x).norm();
      if (predicted <= run_.resolution()) break;
    }
    radius_ = initial_radius;
    return 0;
  }

 private:
  // The model's minimum on the sphere, by Newton's method on the secular equation (More and
  // Sorensen, SIAM J. Sci. Stat. Comput. 4, 1983).
  Vector boundary_step() {
    const double spread = hessian_.cwiseAbs().colwise().sum().maxCoeff();
    const double pull = gradient_.norm() / radius_;
    double low = std::max({0.0, -hessian_.diagonal().minCoeff(), pull - spread});
    double high = 1.01 * (pull + spread), shift = convex_ ? low : high;
    Vector best = Vector::Zero(run_.n);
    for (int round = 0; round < 100; ++round) {
      poll_interrupt();
      double next = not_a_number;
      if (cholesky_.factor(hessian_, shift)) {
        const Vector step = -cholesky_.solve(gradient_);
        const double length = step.norm();
        if (std::abs(length - radius_) <= 0.01 * radius_) return step;
        (length > radius_ ? low : high) = shift;
        if (length < radius_) best = step;
        next = shift + length * length / step.dot(cholesky_.solve(step)) * (length / radius_ - 1);
      } else {
        low = shift;
      }
      if (high - low <= 1e-6 * high) break;
      shift = next > low && next < high ? next : std::max(std::sqrt(low * high), 0.01 * high);
    }
    if (!cholesky_.factor(hessian_, high)) return best;

    // The hard case: the rest of the way is along the eigenvector of least curvature.
    Vector lowest(run_.n);
    for (double& entry : lowest) entry = run_.random();
    for (int round = 0; round < 3; ++round) lowest = cholesky_.solve(lowest).normalized();
    if (!(lowest.dot(times(hessian_, lowest)) < 0)) return best;
    const double along = best.dot(lowest);
    const double root = std::sqrt(along * along + radius_ * radius_ - best.squaredNorm());
    return best + (std::copysign(root, along) - along) * lowest;
  }

  double radius_;
  Vector newton_;
};

// Nocedal & Wright, 2nd ed., Algorithm 7.1, with the forcing term relative to the first gradient.
class TruncatedNewton final : public Direction {
 public:
  TruncatedNewton(Run& run, bool scaled) : Direction(run), scaled_(scaled) { restart({}); }

  void propose(Vector& direction) override {
    const Vector& gradient = run_.at.gradient;
    const double norm = gradient.cwiseProduct(scale_).norm();
    largest_norm_ = std::max(largest_norm_, norm);
    const double forcing = std::clamp(std::sqrt(norm / largest_norm_), 1e-6, 0.1);
    const KrylovSolution solution = conjugate_gradients(
        [&](const Vector& v, Vector& image) { run_.hessian_product(v, image); },
        [&](const Vector& v, Vector& image) { image = v.cwiseProduct(scale_.cwiseAbs2()); },
        -gradient, scale_, forcing * norm, 20 * run_.n);
    convex_ = solution.bend.size() == 0;
    direction = solution.x;
    if (!(direction.dot(gradient) < 0)) {
      direction = -opening_step(run_, scale_) * gradient.cwiseProduct(scale_.cwiseAbs2());
    }
  }

  double reach() const override { return convex_ ? 1 : 0; }

  void restart(const Matrix&) override {
    scale_ = scaled_ ? run_.scale : Vector::Ones(run_.n);
    largest_norm_ = 0;
  }

 private:
  const bool scaled_;
  Vector scale_;
  double largest_norm_ = 0;
  bool convex_ = false;
};

}  // namespace

KrylovSolution conjugate_gradients(const LinearMap& hessian, const LinearMap& preconditioner,
                                   Vector residual, const Vector& weights, double tolerance,
                                   Index most_products) {
  KrylovSolution solution;
  solution.x.setZero(residual.size());
  Vector direction = solution.x, work;
  double energy = infinity;
  for (Index products = 0;; ++products) {
    solution.solved = residual.cwiseProduct(weights).norm() <= tolerance;
    if (solution.solved || products >= most_products) break;
    poll_interrupt();
    preconditioner(residual, work);
    const double previous = energy;
    energy = residual.dot(work);
    if (!(energy > 0 && energy < infinity)) break;
    direction = work + (energy / previous) * direction;
    hessian(direction, work);
    const double curvature = direction.dot(work);
    if (!std::isfinite(curvature)) break;
    const double step = energy / curvature;
    if (!(step > 0 && step < infinity)) {
      solution.bend = direction;
      break;
    }
    solution.amplification = std::max(solution.amplification, step);
    solution.x += step * direction;
    residual -= step * work;
  }
  return solution;
}

std::unique_ptr<Direction> second_order(Run& run, Method method, bool scaled) {
  const MinimizeOptions& options = run.options;
  if (method == Method::newton_cg) return std::make_unique<TruncatedNewton>(run, scaled);
  if (method == Method::trust_exact) {
    const bool has_units =
        options.trust_region.initial_radius || options.trust_region.largest_radius;
    return std::make_unique<TrustRegion>(run, scaled && !has_units);
  }
  const bool pure = method == Method::newton &&
                    (options.textbook || options.line_search == LineSearch::Kind::fixed);
  return std::make_unique<Newton>(run, !pure, scaled);
}

}  // namespace talweg::minimization
