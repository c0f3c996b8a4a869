// BFGS, DFP and SR1 on a dense inverse Hessian (Nocedal & Wright, 2nd ed., chapter 6).
#include "direction.hpp"
#include "inverse_hessian.hpp"
#include "talweg/core/interrupt.hpp"
#include "talweg/dense/algebra.hpp"

namespace talweg::minimization {
namespace {

// A smaller matrix stays in the first-level cache.
constexpr Index least_order_for_shared_passes = 64;

// Turns an inverse Hessian into that of the problem with variable i fixed: its Schur complement.
void fix_variable(Matrix& h, Index i) {
  if (h(i, i) > 0) {
    const Vector column = h.col(i);
    update(h, 1, column, column / (-2 * h(i, i)));
  }
  h.col(i).setZero();
  h.row(i).setZero();
}

class QuasiNewton final : public Direction {
 public:
  QuasiNewton(Run& run, Method method, bool scaled)
      : Direction(run),
        method_(method),
        h_(run.box.empty() && run.n >= least_order_for_shared_passes) {
    InitialMatrix initial = run.options.initial_matrix;
    if (initial == InitialMatrix::automatic) {
      initial = scaled ? InitialMatrix::scaled : InitialMatrix::identity;
    }
    if (initial == InitialMatrix::given) {
      h_.edit() = run.options.inverse_hessian;
    } else if (initial == InitialMatrix::identity) {
      h_.edit() = Matrix::Identity(run.n, run.n);
    } else if (initial == InitialMatrix::scaled || !invert_hessian()) {
      start_from(scaled ? run.scale : Vector::Ones(run.n));
    }
  }

  void propose(Vector& direction) override {
    if (!h_.recall_step(run_.at.gradient, direction)) {
      model_step(run_, h_.matrix(), workspace_, direction);
    }
    // SR1's matrix may be indefinite. Uphill along negative curvature, the way down is the reverse.
    if (method_ == Method::sr1 && direction.dot(run_.at.gradient) > 0) direction *= -1;
  }

  double reach() const override { return informed_ ? 1 : 0; }

  double advance(const Vector& direction, LineSearch& search) override {
    return search_along(run_, direction, search, cautious_trial(run_, direction, search));
  }

  void learn() override {
    s_ = run_.at.x - run_.before.x;
    y_ = run_.at.gradient - run_.before.gradient;
    for (Index i = 0; i < run_.n && !run_.box.empty(); ++i) {
      // A variable that stays on its bound would only blur the curvature of the others.
      if (s_[i] == 0 && run_.held(i)) y_[i] = 0;
    }
    h_.multiply(y_, hy_, run_.at.gradient);
    const double sy = s_.dot(y_), yhy = y_.dot(hy_);
    if (!std::isfinite(sy + yhy)) return;
    const bool convex = sy > 0 && yhy > 0;
    if (!convex && method_ != Method::sr1) return;

    // The first step sizes the whole matrix (Shanno and Phua, 1978). Later ones only enlarge it
    // (Al-Baali, 1998): the updates are slow to mend an inverse Hessian that is too small.
    double factor = 1;
    if (convex && provisional_) {
      factor = sy / yhy;
    } else if (convex && method_ != Method::sr1 && !run_.options.textbook) {
      // In the first n steps, a ratio a little above 1 only reflects a direction not met before.
      const double least = run_.monitor.iterations() < run_.n ? 1.5 : 1;
      if (sy / yhy > least) factor = std::min(sy / yhy, 100.0);
    }
    hy_ *= factor;
    informed_ = true;

    if (method_ == Method::bfgs) {
      hy_ = (0.5 * (1 + factor * yhy / sy) * s_ - hy_) / sy;
      h_.update(factor, s_, hy_);
    } else if (method_ == Method::dfp) {
      h_.update(factor, s_, s_ / (2 * sy));
      h_.update(1, hy_, hy_ / (-2 * factor * yhy));
    } else {
      s_ -= hy_;
      const double denominator = s_.dot(y_);
      const bool safe = std::abs(denominator) > 1e-8 * s_.cwiseProduct(y_).cwiseAbs().sum();
      h_.update(factor, s_, s_ * (safe && !provisional_ ? 0.5 / denominator : 0));
    }
    provisional_ = false;
  }

  void restart(const Matrix& inverse_hessian) override {
    if (inverse_hessian.size() == 0) return start_from(run_.scale);
    h_.edit() = inverse_hessian;
    provisional_ = false;
    informed_ = true;
  }

  bool apply_model(const Vector& vector, Vector& image) override {
    multiply(h_.matrix(), vector, image);
    return informed_;
  }

  const Matrix* inverse_hessian() const override { return &h_.matrix(); }

  void describe(Minimum& minimum) override {
    minimum.inverse_hessian = std::move(h_.edit());
    Matrix& h = minimum.inverse_hessian;
    // Fused multiplications leave the two triangles a rounding error apart.
    for (Index j = 0; j < run_.n; ++j) {
      for (Index i = j; i < run_.n; ++i) h(j, i) = h(i, j) *= run_.sign;
    }
  }

 private:
  void start_from(const Vector& scale) {
    h_.edit().setZero(run_.n, run_.n).diagonal() = opening_step(run_, scale) * scale.cwiseAbs2();
    provisional_ = true;
    informed_ = false;
  }

  bool invert_hessian() {
    run_.hessian(h_.edit());
    Cholesky cholesky;
    if (!cholesky.factor(h_.edit())) return false;
    h_.edit() = cholesky.inverse();
    return informed_ = true;
  }

  const Method method_;
  InverseHessian h_;
  Matrix workspace_;
  Vector s_, y_, hy_;
  bool provisional_ = false, informed_ = false;
};

}  // namespace

double opening_step(const Run& run, const Vector& scale) {
  double steepest = 0;
  for (Index i = 0; i < run.n; ++i) {
    if (!run.held(i)) steepest = std::max(steepest, std::abs(run.at.gradient[i]) * scale[i]);
  }
  // Well short of the scale itself, which would put a variable on zero, where poles lie.
  return steepest > 1e-300 ? 0.3 / steepest : 1;
}

// A young model can ask for a leap to where the function overflows or raises an error, as one of
// the logarithm of a variance does. The search goes on to there only if the way is downhill.
double cautious_trial(const Run& run, const Vector& direction, const LineSearch& search) {
  if (run.options.step) return *run.options.step;
  const bool extends =
      search.kind == LineSearch::Kind::strong_wolfe || search.kind == LineSearch::Kind::wolfe;
  const Index iterations = run.monitor.iterations();
  if (!extends || run.options.textbook || iterations < 1 || iterations > 3) return 1;
  const double travelled = (run.at.x - run.start).cwiseQuotient(run.extent).cwiseAbs().maxCoeff();
  const double leap = direction.cwiseQuotient(run.extent).cwiseAbs().maxCoeff();
  return leap > 3 * travelled ? std::max(3 * travelled / leap, 0.1) : 1;
}

void model_step(const Run& run, const Matrix& inverse_hessian, Matrix& workspace, Vector& step) {
  const Vector &x = run.at.x, &gradient = run.at.gradient;
  multiply(inverse_hessian, gradient, step);
  step *= -1;
  if (run.box.empty()) return;

  const Vector &lower = run.box.lower, &upper = run.box.upper;
  bool blocked = false;
  for (Index i = 0; i < run.n && !blocked; ++i) {
    blocked = run.held(i) || x[i] + step[i] < lower[i] || x[i] + step[i] > upper[i];
  }
  if (!blocked) return;

  workspace = inverse_hessian;
  for (Index i = 0; i < run.n; ++i) {
    if (run.held(i)) fix_variable(workspace, i);
  }
  // Along each leg the model's gradient in the free variables shrinks in proportion.
  double remaining = 1;
  Vector leg;
  step.setZero();
  for (Index bends = 0; bends <= run.n; ++bends) {
    poll_interrupt();
    multiply(workspace, gradient, leg);
    leg *= -remaining;
    double fraction = 1;
    Index first = -1;
    for (Index i = 0; i < run.n; ++i) {
      if (leg[i] == 0) continue;
      const double room = ((leg[i] > 0 ? upper[i] : lower[i]) - x[i] - step[i]) / leg[i];
      if (room < fraction) fraction = std::max(room, 0.0), first = i;
    }
    step += fraction * leg;
    if (first < 0) return;
    step[first] = (leg[first] > 0 ? upper[first] : lower[first]) - x[first];
    remaining *= 1 - fraction;
    fix_variable(workspace, first);
  }
}

std::unique_ptr<Direction> quasi_newton(Run& run, Method method, bool scaled) {
  return std::make_unique<QuasiNewton>(run, method, scaled);
}

}  // namespace talweg::minimization
