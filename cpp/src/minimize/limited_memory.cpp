// L-BFGS-B (Byrd, Lu, Nocedal and Zhu, SIAM J. Sci. Comput. 16, 1995), with the projected subspace
// step of Morales and Nocedal (ACM TOMS 38, 2011). Where no bound interferes, the two-loop
// recursion gives the same step more cheaply.
//
// All is in scaled variables, and each pair is normalized to s'y = 1. The model Hessian is
// theta (I - W K^-1 W'), where W has the columns y / sqrt(theta) and s sqrt(theta) of each pair.
#include <functional>
#include <utility>
#include <vector>

#include "../core/huge_pages.hpp"
#include "direction.hpp"
#include "talweg/core/interrupt.hpp"
#include "talweg/dense/algebra.hpp"
#include "updates.hpp"

namespace talweg::minimization {
namespace {

class LimitedMemory final : public Direction {
 public:
  LimitedMemory(Run& run, bool scaled)
      : Direction(run), scaled_(scaled), memory_(run.options.memory) {
    resize_in_huge_pages(pairs_, run.n, 2 * memory_);
    if (!run.box.empty()) products_.resize(2 * memory_, memory_);
    weights_.resize(memory_);
    restart({});
  }

  void propose(Vector& direction) override {
    gradient_ = run_.at.gradient.cwiseProduct(scale_);
    if (count_ == 0) theta_ = scaled_ ? 1 / opening_step(run_, scale_) : gradient_.norm();
    if (!(theta_ > 0)) theta_ = 1;
    if (run_.box.empty() || !bounded_step(direction)) {
      direction = -gradient_;
      two_loops(direction);
      if (!run_.box.empty()) project(direction);
    }
    direction.array() *= scale_.array();
  }

  double reach() const override { return count_ > 0 ? 1 : 0; }

  double advance(const Vector& direction, LineSearch& search) override {
    const double step =
        search_along(run_, direction, search, cautious_trial(run_, direction, search));
    if (step > 0 || count_ == 0 || !run_.options.textbook) return step;
    // The published algorithm drops its pairs and tries once more.
    count_ = 0;
    Vector steepest;
    propose(steepest);
    return Direction::advance(steepest, search);
  }

  void learn() override {
    const auto s = (run_.at.x - run_.before.x).cwiseQuotient(scale_);
    Vector& y = gradient_;
    y = (run_.at.gradient - run_.before.gradient).cwiseProduct(scale_);
    for (Index i = 0; i < run_.n && !run_.box.empty() && !run_.options.textbook; ++i) {
      // A variable that stays on its bound would only blur the curvature of the others.
      if (run_.at.x[i] == run_.before.x[i] && run_.held(i)) y[i] = 0;
    }
    const double sy = s.dot(y), theta = y.squaredNorm() / sy;
    if (!(sy > 0 && theta > 0 && theta < infinity)) return;
    theta_ = theta;
    newest_ = count_ == 0 ? 0 : (newest_ + 1) % memory_;
    count_ = std::min(count_ + 1, memory_);
    const double normalizer = 1 / std::sqrt(sy);
    pairs_.col(2 * newest_) = y * normalizer;
    pairs_.col(2 * newest_ + 1) = s * normalizer;
    if (run_.box.empty()) return;
    products_.col(newest_).head(2 * count_) = transpose_times(used(), pairs_.col(2 * newest_ + 1));
  }

  void restart(const Matrix&) override {
    scale_ = scaled_ ? run_.scale : Vector::Ones(run_.n);
    count_ = 0;
  }

  bool apply_model(const Vector& vector, Vector& image) override {
    image = vector.cwiseProduct(scale_);
    two_loops(image);
    image.array() *= scale_.array();
    return count_ > 0;
  }

  void describe(Minimum& minimum) override {
    UpdatePairs& pairs = minimum.pairs;
    pairs.diagonal = scale_.cwiseAbs2() * (run_.sign / theta_);
    resize_in_huge_pages(pairs.steps, run_.n, count_);
    resize_in_huge_pages(pairs.gradient_changes, run_.n, count_);
    for (Index k = 0; k < count_; ++k) {
      const Index pair = slot(count_ - 1 - k);
      pairs.steps.col(k) = pairs_.col(2 * pair + 1).cwiseProduct(scale_);
      pairs.gradient_changes.col(k) = run_.sign * pairs_.col(2 * pair).cwiseQuotient(scale_);
    }
  }

 private:
  Index slot(Index age) const { return (newest_ - age + memory_) % memory_; }
  MatrixView used() const { return pairs_.leftCols(2 * count_); }

  // Each pass over v also takes the product that the next one needs.
  void two_loops(Vector& v) {
    const auto y = [&](Index age) { return pairs_.col(2 * slot(age)); };
    const auto s = [&](Index age) { return pairs_.col(2 * slot(age) + 1); };
    const auto pass = [&](double factor, const auto& added, const auto& next) {
      return update_routines().add_then_dot(v.data(), v.size(), factor, added.data(), next.data());
    };
    if (count_ == 0) {
      v /= theta_;
      return;
    }
    const Index oldest = count_ - 1;
    weights_[0] = s(0).dot(v);
    for (Index age = 0; age < oldest; ++age) {
      weights_[age + 1] = pass(-weights_[age], y(age), s(age + 1));
    }
    double product = pass(-weights_[oldest], y(oldest), y(oldest)) / theta_;
    v /= theta_;
    for (Index age = oldest; age > 0; --age) {
      product = pass(weights_[age] - product, s(age), y(age - 1));
    }
    v += (weights_[0] - product) * s(0);
  }

  // False if the step is left to the two-loop recursion, because no variable is on a bound at the
  // Cauchy point.
  bool bounded_step(Vector& step) {
    low_ = (run_.box.lower - run_.at.x).cwiseQuotient(scale_);
    high_ = (run_.box.upper - run_.at.x).cwiseQuotient(scale_);
    if (!form_middle()) {
      count_ = 0;
      form_middle();
    }
    find_cauchy_point();
    poll_interrupt();
    if (std::ssize(free_) == run_.n) return false;
    step = cauchy_;
    if (count_ > 0 && !free_.empty()) minimize_over_free(step);
    project(step);
    return true;
  }

  bool form_middle() {
    const Index size = 2 * count_;
    factors_.resize(size);
    middle_.setZero(size, size);
    for (Index age = 0; age < count_; ++age) {
      const Index i = slot(age);
      factors_[2 * i] = 1 / std::sqrt(theta_);
      factors_[2 * i + 1] = std::sqrt(theta_);
      middle_(2 * i, 2 * i) = -1;
      for (Index older = age; older < count_; ++older) {
        const Index j = slot(older);
        middle_(2 * i + 1, 2 * j + 1) = middle_(2 * j + 1, 2 * i + 1) =
            theta_ * products_(2 * j + 1, i);
        if (j != i) middle_(2 * i + 1, 2 * j) = middle_(2 * j, 2 * i + 1) = products_(2 * j, i);
      }
    }
    inverse_middle_.setIdentity(size, size);
    if (size == 0) return true;
    if (!lu_.factor(middle_)) return false;
    lu_.solve_in_place(target(inverse_middle_));
    return inverse_middle_.allFinite();
  }

  // The model's first minimum along the projected path of steepest descent (Algorithm CP). Leaves
  // the step there in `cauchy_`, and K^-1 W' times it in `moved_`.
  void find_cauchy_point() {
    Vector& d = path_;
    d = -gradient_ / theta_;
    breaks_.clear();
    for (Index i = 0; i < run_.n; ++i) {
      const double time = d[i] == 0 ? infinity : (d[i] > 0 ? high_[i] : low_[i]) / d[i];
      if (!(time > 0)) {
        d[i] = 0;
      } else if (time < infinity) {
        breaks_.emplace_back(time, i);
      }
    }
    std::make_heap(breaks_.begin(), breaks_.end(), std::greater<>());

    const Index size = 2 * count_;
    const Vector p = transpose_times(used(), d).cwiseProduct(factors_);
    Vector mp = times(inverse_middle_, p), w(size), mw(size);
    moved_.setZero(size);
    double slope = -d.squaredNorm(), curvature = -slope - p.dot(mp), time = 0;
    const double least_curvature = epsilon * -slope;
    for (Index passed = 1; slope < 0; ++passed) {
      if (passed % 4096 == 0) poll_interrupt();
      const double wanted = -slope / std::max(curvature, least_curvature);
      const bool ends = breaks_.empty() || time + wanted < breaks_.front().first;
      const double interval = ends ? wanted : breaks_.front().first - time;
      moved_ += interval * mp;
      time = ends ? time + wanted : breaks_.front().first;
      if (ends) break;
      const Index b = breaks_.front().second;
      std::pop_heap(breaks_.begin(), breaks_.end(), std::greater<>());
      breaks_.pop_back();
      const double g = -d[b];
      w = pairs_.row(b).head(size).transpose().cwiseProduct(factors_);
      mw.setZero();
      dense_routines().add_vector_product(1, operand(inverse_middle_), w.data(), mw.data());
      slope += interval * curvature + g * g + g * (time * d[b]) - g * w.dot(moved_);
      curvature -= g * g + 2 * g * w.dot(mp) + g * g * w.dot(mw);
      mp += g * mw;
    }

    cauchy_.resize(run_.n);
    free_.clear();
    for (Index i = 0; i < run_.n; ++i) {
      const double bound = d[i] > 0 ? high_[i] : low_[i];
      const bool arrived = d[i] != 0 && bound / d[i] <= time;
      cauchy_[i] = arrived ? bound : time * d[i];
      if (!arrived && !run_.held(i)) free_.push_back(i);
    }
  }

  // The direct primal method of section 5.1.
  void minimize_over_free(Vector& step) {
    constexpr Index block_rows = 256;
    const Index size = 2 * count_, free_count = std::ssize(free_);
    Vector& residual = path_;
    const Vector whole =
        gradient_ / theta_ + cauchy_ - times(used(), Vector(moved_.cwiseProduct(factors_)));
    residual.setZero();
    for (const Index i : free_) residual[i] = whole[i];

    Matrix block(std::min(block_rows, free_count), size);
    for (Index first = 0; first < free_count; first += block_rows) {
      if (first > 0) poll_interrupt();
      const Index rows = std::min(block_rows, free_count - first);
      for (Index j = 0; j < size; ++j) {
        for (Index k = 0; k < rows; ++k) block(k, j) = factors_[j] * pairs_(free_[first + k], j);
      }
      const auto filled = block.topRows(rows);
      dense_routines().add_product(-1, operand(filled, true), operand(filled), target(middle_));
    }
    if (!lu_.factor(middle_)) return;
    const Vector reduced = transpose_times(used(), residual).cwiseProduct(factors_);
    const Vector correction = times(used(), Vector(lu_.solve(reduced).cwiseProduct(factors_)));
    if (!correction.allFinite()) return;
    for (const Index i : free_) step[i] -= residual[i] + correction[i];
  }

  // Brings a step into the box: by projection if that leaves it downhill, and else by going only
  // part of the way from `cauchy_`.
  void project(Vector& step) const {
    if (step.cwiseMax(low_).cwiseMin(high_).dot(gradient_) >= 0) {
      double fraction = 1;
      for (Index i = 0; i < run_.n; ++i) {
        const double change = step[i] - cauchy_[i];
        if (change == 0) continue;
        fraction = std::min(fraction, ((change > 0 ? high_[i] : low_[i]) - cauchy_[i]) / change);
      }
      step = cauchy_ + fraction * (step - cauchy_);
    }
    step = step.cwiseMax(low_).cwiseMin(high_);
  }

  const bool scaled_;
  const Index memory_;
  Index count_ = 0, newest_ = 0;
  double theta_ = 1;
  // Columns 2k and 2k + 1 hold y and s of pair k. Column k of `products_` holds the products of
  // that s with the columns of the pairs that are no newer.
  Matrix pairs_, products_;
  Vector scale_, gradient_, weights_;

  Vector low_, high_, path_, cauchy_, moved_, factors_;
  Matrix middle_, inverse_middle_;
  Lu lu_;
  std::vector<std::pair<double, Index>> breaks_;
  std::vector<Index> free_;
};

}  // namespace

std::unique_ptr<Direction> limited_memory(Run& run, bool scaled) {
  return std::make_unique<LimitedMemory>(run, scaled);
}

}  // namespace talweg::minimization
