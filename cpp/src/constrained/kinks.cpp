// A proximal bundle method (Kiwiel, Math. Programming 46, 1990). The objective and the inequalities
// are modelled by their tangents at several nearby points. On a kink no single gradient is small,
// but a point is stationary if some average of the gradients around it is.
#include "kinks.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "talweg/dense/algebra.hpp"

namespace talweg::constrained {
namespace {

class Bundle {
 public:
  Bundle(Problem& problem, Point& centre, Vector weights)
      : problem_(problem),
        centre_(centre),
        n_(problem.n),
        m_(problem.m),
        weights_(std::move(weights)) {
    remember(centre);
  }

  std::optional<Verdict> run(Monitor& monitor, Vector& multipliers) {
    for (Index misses = 0; misses < 40 + 4 * n_;) {
      if (!solve()) break;

      if (is_stationary()) {
        multipliers = multipliers_;
        return Verdict{Reason::precision_limit,
                       formatted("Optimization terminated successfully on a kink: the gradients "
                                 "around it cancel, and a step would gain at most %.1e.",
                                 gain_)};
      }
      if (auto limit = monitor.exhausted(problem_.evaluations())) return limit;
      Point trial{centre_.x + step_};
      if (!problem_.evaluate(trial) || !problem_.differentiate(trial)) {
        radius_ /= 4;
        ++misses;
        continue;
      }
      const double gained = merit(centre_) - merit(trial);
      remember(trial);
      if (gained > 0 && gained >= 0.1 * gain_) {
        if (gained >= 0.5 * gain_) radius_ = std::min((misses == 0 ? 3 : 2) * radius_, 1e3);
        misses = 0;
        centre_ = std::move(trial);
        const Progress progress{centre_.x, centre_.value, problem_.evaluations(), 1,
                                &centre_.gradient};
        if (auto verdict = monitor.record(progress)) return verdict;
      } else if (++misses % 10 == 0 || is_remote(samples_.back())) {
        radius_ = std::max(radius_ / 2, 1e-7);
      }
    }
    return std::nullopt;
  }

 private:
  /// The tangent of the objective, or of a row, at one of the samples.
  struct Cut {
    std::size_t sample;
    Index row;
    double lower, upper;
  };
  static constexpr Index objective = -1;

  double merit(const Point& point) const {
    return point.value + weights_.dot(problem_.violations(point.rows));
  }

  /// Forgets the oldest sample that the model does not lean on, once there are enough.
  void remember(Point sample) {
    if (problem_.differences_objective() && !sharpen(sample) && !samples_.empty()) return;
    if (static_cast<Index>(samples_.size()) > 2 * n_ + 10) {
      const auto idle = std::ranges::find(used_, false);
      if (idle != used_.end()) samples_.erase(samples_.begin() + (idle - used_.begin()));
    }
    samples_.push_back(std::move(sample));
  }

  // Quotients that straddle a kink mix the entries of several gradients, and the mixture need be no
  // average of them. So the sample is moved off the kink, and gets quotients with far shorter
  // steps, which must also foretell a step in all variables at once.
  bool sharpen(Point& sample) {
    for (int attempt = 0; attempt < 4; ++attempt) {
      Point near{problem_.scatter(sample.x, 3e-7)};
      if (!problem_.evaluate(near)) continue;
      const Vector sizes = problem_.sizes(near.x);
      near.gradient = sample.gradient;
      near.jacobian = sample.jacobian;
      Vector x = near.x, all = near.x;
      for (Index i = 0; i < n_; ++i) {
        const double step = 3e-9 * sizes[i];
        x[i] += near.x[i] + step <= problem_.upper[i] ? step : -step;
        const double value = problem_.value(x);
        if (x[i] != near.x[i]) near.gradient[i] = (value - near.value) / (x[i] - near.x[i]);
        all[i] = std::exchange(x[i], near.x[i]);
      }
      const double change = problem_.value(all) - near.value;
      const Vector terms = near.gradient.cwiseProduct(all - near.x);
      if (!(std::abs(change - terms.sum()) <= 1e-5 * terms.cwiseAbs().sum())) continue;
      sample = std::move(near);
      return true;
    }
    return false;
  }

  double doubt_at(const Vector& offset) const {
    return 1e-2 * std::pow(largest_entry(offset.cwiseQuotient(sizes_)), 2);
  }

  // It takes about n misses to meet the pieces around a corner, so the steps shrink at once only
  // if a tangent was taken too far off to improve the model.
  bool is_remote(const Point& sample) const {
    const Vector offset = centre_.x - sample.x;
    const double error = centre_.value - sample.value - sample.gradient.dot(offset);
    return std::max(std::abs(error), 10 * doubt_at(offset) * steepness_) > 3 * gain_;
  }

  // A tangent is moved so that it never cuts off the centre, and further the farther off it was
  // taken, since the functions need not be convex.
  std::vector<Cut> make_cuts() const {
    std::vector<Cut> cuts;
    for (std::size_t k = 0; k < samples_.size(); ++k) {
      const Point& sample = samples_[k];
      const Vector offset = centre_.x - sample.x;
      const double doubt = doubt_at(offset);
      const double error = centre_.value - sample.value - sample.gradient.dot(offset);
      cuts.push_back({k, objective, -infinity, std::max(std::abs(error), doubt * steepness_)});
      const Vector errors = centre_.rows - sample.rows - times(sample.jacobian, offset);
      for (Index j = 0; j < m_; ++j) {
        if (problem_.is_equation(n_ + j) || weights_[j] == 0) continue;
        if (sample.jacobian.row(j) == centre_.jacobian.row(j)) continue;
        const double shift = std::max(std::abs(errors[j]), doubt * magnitudes_[j]);
        cuts.push_back({k, j, problem_.lower[n_ + j] - centre_.rows[j] - shift,
                        problem_.upper[n_ + j] - centre_.rows[j] + shift});
      }
    }
    return cuts;
  }

  /// The variables of the subproblem are the step and the objective's change.
  bool solve() {
    sizes_ = problem_.sizes(centre_.x);
    magnitudes_ = problem_.magnitudes(centre_, sizes_);
    // A cliff on a bound, as where a guard returns 1e10, must not set the scale of the tolerances.
    const double most = 1e3 * (centre_.gradient.cwiseAbs().dot(sizes_) + std::abs(centre_.value));
    steepness_ = 1e-300;
    for (const Point& sample : samples_) {
      const Eigen::ArrayXd slopes = sample.gradient.cwiseAbs().cwiseProduct(sizes_);
      const auto on_bound = sample.x.array() == problem_.lower.head(n_).array() ||
                            sample.x.array() == problem_.upper.head(n_).array();
      steepness_ = std::max(steepness_, (on_bound && slopes > most).select(0, slopes).sum());
    }
    const std::vector<Cut> cuts = make_cuts();
    const Index count = static_cast<Index>(cuts.size()), first = n_ + 1 + m_;
    Matrix rows = Matrix::Zero(m_ + count, n_ + 1);
    Vector lower(first + count), upper(first + count), scale(n_ + 1);
    rows.topLeftCorner(m_, n_) = centre_.jacobian;
    lower.head(n_) = problem_.lower.head(n_) - centre_.x;
    upper.head(n_) = problem_.upper.head(n_) - centre_.x;
    lower[n_] = -infinity, upper[n_] = infinity;
    lower.segment(n_ + 1, m_) = problem_.lower.tail(m_) - centre_.rows;
    upper.segment(n_ + 1, m_) = problem_.upper.tail(m_) - centre_.rows;
    for (Index c = 0; c < count; ++c) {
      const Point& sample = samples_[cuts[c].sample];
      if (cuts[c].row == objective) {
        rows.row(m_ + c).head(n_) = sample.gradient;
        rows(m_ + c, n_) = -1;
      } else {
        rows.row(m_ + c).head(n_) = sample.jacobian.row(cuts[c].row);
      }
      lower[first + c] = cuts[c].lower, upper[first + c] = cuts[c].upper;
    }
    scale.head(n_) = sizes_;
    scale[n_] = steepness_;
    Matrix hessian = (steepness_ / radius_ * scale.cwiseAbs2().cwiseInverse()).asDiagonal();
    hessian(n_, n_) *= 1e-2;
    const Vector gradient = Vector::Unit(n_ + 1, n_), hard;
    const ActiveSetSolution found =
        solve_by_active_set({hessian, gradient, rows, lower, upper, scale, hard});
    if (!found.solved()) return false;

    step_ = found.x.head(n_);
    multipliers_.resize(n_ + m_);
    multipliers_.head(n_) = found.multipliers.head(n_);
    multipliers_.tail(m_) = found.multipliers.segment(n_ + 1, m_);
    used_.assign(samples_.size(), false);
    for (Index c = 0; c < count; ++c) {
      const double multiplier = found.multipliers[first + c];
      if (multiplier != 0) used_[cuts[c].sample] = true;
      if (cuts[c].row != objective) multipliers_[n_ + cuts[c].row] += multiplier;
    }
    weights_ = weights_.cwiseMax(1.5 * multipliers_.tail(m_).cwiseAbs());
    gain_ = weights_.dot(problem_.violations(centre_.rows)) - found.x[n_];
    terms_ = transpose_times(rows.leftCols(n_).cwiseAbs(),
                             found.multipliers.tail(m_ + count).cwiseAbs());
    return true;
  }

  /// Each entry of the averaged gradient must be small beside its own terms or the objective.
  bool is_stationary() const {
    const double scale = std::min(std::abs(centre_.value), steepness_) + 1e-3 * steepness_;
    const Vector slopes = steepness_ / radius_ * step_.cwiseQuotient(sizes_).cwiseAbs();
    return gain_ <= 1e-9 * scale &&
           (slopes.array() <= 1e-5 * (terms_.array() * sizes_.array() + scale)).all() &&
           (problem_.violations(centre_.rows).array() <= 1e-9 * magnitudes_.array()).all();
  }

  Problem& problem_;
  Point& centre_;
  const Index n_, m_;
  Vector weights_;
  std::vector<Point> samples_;
  std::vector<bool> used_;
  Vector sizes_, magnitudes_, step_, multipliers_, terms_;
  double radius_ = 1e-3, steepness_ = 0, gain_ = 0;
};

}  // namespace

// A second difference grows with the square of the step where f is smooth, in proportion to it at a
// kink, and not at all in noise.
bool lies_on_kink(Problem& problem, const Point& point) {
  const Index n = problem.n;
  const Vector room = (point.x - problem.lower.head(n)).cwiseMin(problem.upper.head(n) - point.x);
  Vector step = problem.scatter(point.x, 1e-3) - point.x;
  step = (step.array().abs() < 0.1 * room.array()).select(step, 0);
  if (step.isZero(0)) return false;
  const auto bend = [&](double share) {
    Vector ahead = point.x + share * step, behind = point.x - share * step;
    return problem.value(ahead) + problem.value(behind) - 2 * point.value;
  };
  const double wide = bend(1), narrow = bend(0.1);
  return narrow > 1e-10 * std::abs(point.value) && narrow > 0.04 * wide && narrow < 0.25 * wide;
}

std::optional<Verdict> cross_kinks(Problem& problem, Point& point, Monitor& monitor, Vector weights,
                                   Vector& multipliers) {
  return Bundle(problem, point, std::move(weights)).run(monitor, multipliers);
}

}  // namespace talweg::constrained
