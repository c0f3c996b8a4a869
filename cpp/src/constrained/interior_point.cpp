// Mehrotra's predictor-corrector method (SIAM J. Optim. 2, 1992), with proximal terms about the
// current iterate on both the variables and the multipliers (Friedlander and Orban, Math. Prog.
// Comp. 4, 2012). They leave the solution where it is, and make each linear system quasi-definite
// whatever the ranks of Q and A.
//
// Constraints are the entries of v = [x; A x]. Each finite limit of an inequality has a slack s
// and a multiplier z, both positive.
#include "interior_point.hpp"

#include <algorithm>
#include <cmath>

#include "norms.hpp"
#include "sparse_ldlt.hpp"
#include "talweg/core/interrupt.hpp"

namespace talweg::quadratic {
namespace {

using constrained::largest_entry;

Vector constraint_values(const QuadraticProgram& program, const Vector& x) {
  Vector values(program.lower.size());
  values.head(x.size()) = x;
  values.tail(program.A.rows) = times(program.A, x);
  return values;
}

/// Q x + c less the sum of multiplier times normal.
Vector dual_residual(const QuadraticProgram& program, const Vector& x, const Vector& multipliers) {
  return times(program.Q, x) + program.c - multipliers.head(x.size()) -
         transpose_times(program.A, multipliers.tail(program.A.rows));
}

/// Solves for dx and dy in (Q + rho I) dx - N dy = f and dy = h - theta N'dx, where N holds every
/// normal and theta is diagonal.
class NewtonSystem {
 public:
  explicit NewtonSystem(const QuadraticProgram& program)
      : n_(program.c.size()),
        m_(program.A.rows),
        curvatures_(Vector::Zero(n_)),
        upper_(upper_triangle(program)),
        ldlt_(upper_) {
    for (const auto& [i, j, value] : program.Q.entries) {
      if (i == j) curvatures_[i] += value;
    }
  }

  bool factor(const Vector& theta, double rho) {
    theta_ = theta.cwiseMax(1e-30);
    diagonal_.resize(n_ + m_);
    diagonal_.head(n_) = (curvatures_ + theta.head(n_)).array() + rho;
    diagonal_.tail(m_) = -theta_.tail(m_).cwiseInverse();
    return ldlt_.factor(diagonal_);
  }

  void solve(const Vector& f, const Vector& h, Vector& dx, Vector& dy) const {
    Vector b(n_ + m_);
    b.head(n_) = f + h.head(n_);
    b.tail(m_) = h.tail(m_).cwiseQuotient(theta_.tail(m_));
    Vector solution = ldlt_.solve(b), error = residual(b, solution);
    for (int pass = 0; pass < 4 && largest_entry(error) > 1e-14 * largest_entry(b); ++pass) {
      const Vector better = solution + ldlt_.solve(error), smaller = residual(b, better);
      const double ratio = largest_entry(smaller) / largest_entry(error);
      if (ratio < 1) solution = better, error = smaller;
      if (!(ratio < 0.3)) break;
    }
    dx = solution.head(n_);
    dy.resize(n_ + m_);
    dy.head(n_) = h.head(n_) - theta_.head(n_).cwiseProduct(dx);
    dy.tail(m_) = -solution.tail(m_);
  }

 private:
  static SparseEntries upper_triangle(const QuadraticProgram& program) {
    const Index n = program.c.size(), size = n + program.A.rows;
    SparseEntries upper{size, size, {}};
    for (const SparseEntry& entry : program.Q.entries) {
      if (entry.row < entry.column) upper.entries.push_back(entry);
    }
    for (const auto& [i, j, value] : program.A.entries) {
      upper.entries.push_back({j, static_cast<int>(n + i), value});
    }
    return upper;
  }

  Vector residual(const Vector& b, const Vector& solution) const {
    Vector rest = b - diagonal_.cwiseProduct(solution);
    for (const auto& [i, j, value] : upper_.entries) {
      rest[i] -= value * solution[j];
      rest[j] -= value * solution[i];
    }
    return rest;
  }

  const Index n_, m_;
  Vector curvatures_, theta_, diagonal_;
  SparseEntries upper_;
  SparseLdlt ldlt_;
};

// The geometric mean of the two proximal weights falls to this, unless the factorization fails.
constexpr double least_regularization = 1e-12;

class InteriorPoint {
 public:
  explicit InteriorPoint(const QuadraticProgram& program)
      : program_(program), n_(program.c.size()), size_(program.lower.size()), system_(program) {
    for (Index k = 0; k < size_; ++k) {
      if (program.lower[k] == program.upper[k]) {
        equations_.push_back(k);
        continue;
      }
      if (program.lower[k] > -infinity) limits_.push_back({k, 1, program.lower[k]});
      if (program.upper[k] < infinity) limits_.push_back({k, -1, program.upper[k]});
    }
    count_ = static_cast<Index>(limits_.size());
  }

  Candidate solve(double tolerance, Monitor& monitor, std::optional<Verdict>& limit) {
    constexpr int patience = 30, max_iterations = 400;
    start();
    Candidate best = assess(program_, x_, multipliers());
    double record = infinity;
    for (int iteration = 0, idle = 0; iteration < max_iterations && idle < patience; ++iteration) {
      if (best.residuals.largest() <= tolerance) break;
      if ((limit = monitor.exhausted(0))) return best;
      if (!advance()) break;
      monitor.record({x_, not_a_number});
      Candidate current = assess(program_, x_, multipliers());
      rebalance(current.residuals, tolerance);
      if (current.residuals.largest() < best.residuals.largest()) best = std::move(current);
      // The relative residuals can stand still for long while the absolute ones fall.
      idle = error_ < 0.9 * record ? 0 : idle + (best.residuals.largest() < 1e-7 ? 5 : 1);
      if (idle == 0) record = error_;
    }
    if (best.residuals.largest() < 1e-3) {
      Candidate polished = polish(best);
      if (polished.residuals.largest() < best.residuals.largest()) return polished;
    }
    return best;
  }

 private:
  /// sign * (v[index] - value) >= 0
  struct Limit {
    Index index;
    double sign, value;
  };

  struct Step {
    Vector x, y, s, z;
  };

  Vector multipliers() const {
    Vector all = y_;
    for (Index j = 0; j < count_; ++j) all[limits_[j].index] += limits_[j].sign * z_[j];
    return all;
  }

  Vector margins(const Vector& values) const {
    Vector margin(count_);
    for (Index j = 0; j < count_; ++j) {
      margin[j] = limits_[j].sign * (values[limits_[j].index] - limits_[j].value);
    }
    return margin;
  }

  /// Minimizes the objective plus the squared distances to the constraints' points nearest zero,
  /// and then centres the slacks and multipliers.
  void start() {
    Vector theta = Vector::Zero(size_), pull = Vector::Zero(size_);
    for (const Limit& limit : limits_) theta[limit.index] = 1;
    for (const Index k : equations_) theta[k] = 1e4;
    for (Index k = 0; k < size_; ++k) {
      pull[k] = theta[k] * std::clamp(0.0, program_.lower[k], program_.upper[k]);
    }
    Vector forces = Vector::Zero(size_);
    x_.setZero(n_);
    if (system_.factor(theta, 1e-4)) system_.solve(-program_.c, pull, x_, forces);
    y_.setZero(size_);
    for (const Index k : equations_) y_[k] = forces[k];
    s_ = margins(constraint_values(program_, x_));
    z_.resize(count_);
    if (count_ == 0) return;
    // Slacks that are tiny beside the room within the limits would allow only short steps.
    std::vector<double> sorted(s_.begin(), s_.end());
    std::ranges::sort(sorted);
    const double slack = std::max({1.0, -1.5 * sorted[0], 0.1 * sorted[3 * (count_ - 1) / 4]});
    double force = 1;
    for (const Limit& limit : limits_) force = std::max(force, std::abs(forces[limit.index]));
    s_ = s_.cwiseMax(0).array() + slack;
    // A limit that is far away gets a small multiplier, so that it does not dominate the gap.
    z_ = force * (100 * slack * s_.cwiseInverse()).cwiseMin(1);
  }

  /// Stability rests on the product of the two proximal weights. The primal one holds up the dual
  /// residual and the dual one the primal, so weight is moved away from a residual that lags.
  void rebalance(const Residuals& now, double tolerance) {
    const auto lags = [&](double residual, double before, double other) {
      return residual > std::max({0.5 * before, 10 * other, tolerance});
    };
    if (lags(now.dual, last_.dual, now.primal)) balance_ = std::max(balance_ / 5, 1e-6);
    if (lags(now.primal, last_.primal, now.dual)) balance_ = std::min(balance_ * 5, 1e6);
    last_ = now;
  }

  bool advance() {
    values_ = constraint_values(program_, x_);
    dual_ = dual_residual(program_, x_, multipliers());
    primal_ = margins(values_) - s_;
    const Vector products = s_.cwiseProduct(z_);
    const double mu = count_ ? products.mean() : 0;
    error_ = mu + largest_entry(dual_) + largest_entry(primal_);
    for (const Index k : equations_) error_ += std::abs(values_[k] - program_.lower[k]) / size_;
    if (!std::isfinite(error_) || !factor()) return false;

    Step step = direction(-products);
    double length = 1;
    if (count_) {
      length = std::min(1.0, longest(step));
      const double reached = (s_ + length * step.s).dot(z_ + length * step.z) / count_;
      const double centre = mu * std::clamp(std::pow(reached / mu, 3), 1e-6, 1.0);
      // The second-order term is only as good as the predictor was long.
      const double trust = length < 0.1 ? length : 1;
      Vector wanted = centre - products.array() - trust * step.s.array() * step.z.array();
      step = direction(wanted);
      recentre(step, wanted, centre);
      length = std::min(1.0, 0.995 * longest(step));
    }
    x_ += length * step.x;
    y_ += length * step.y;
    s_ += length * step.s;
    z_ += length * step.z;
    regularization_ = std::max(least_regularization, regularization_ * (1 - 0.9 * length));
    return x_.allFinite();
  }

  bool factor() {
    for (; regularization_ < 1; regularization_ *= 10) {
      delta_ = regularization_ / balance_;
      Vector theta = Vector::Zero(size_);
      for (const Index k : equations_) theta[k] = 1 / delta_;
      for (Index j = 0; j < count_; ++j) {
        theta[limits_[j].index] += z_[j] / (s_[j] + delta_ * z_[j]);
      }
      if (system_.factor(theta, regularization_ * balance_)) return true;
      poll_interrupt();
    }
    return false;
  }

  /// The Newton step that changes each product s z by `wanted`.
  Step direction(const Vector& wanted) const {
    const Vector inverse = (s_ + delta_ * z_).cwiseInverse();
    const Vector push = (wanted - z_.cwiseProduct(primal_)).cwiseProduct(inverse);
    Vector h = Vector::Zero(size_), dy;
    for (const Index k : equations_) h[k] = (program_.lower[k] - values_[k]) / delta_;
    for (Index j = 0; j < count_; ++j) h[limits_[j].index] += limits_[j].sign * push[j];
    Step step{{}, Vector::Zero(size_), Vector(count_), Vector(count_)};
    system_.solve(-dual_, h, step.x, dy);
    for (const Index k : equations_) step.y[k] = dy[k];
    const Vector change = constraint_values(program_, step.x);
    for (Index j = 0; j < count_; ++j) {
      step.z[j] = push[j] - z_[j] * inverse[j] * limits_[j].sign * change[limits_[j].index];
    }
    // That formula magnifies rounding at a tight limit, so there the system's own value is used.
    for (Index j = 0; j < count_; ++j) {
      const Index k = limits_[j].index;
      const bool paired = j + 1 < count_ && limits_[j + 1].index == k;
      const Index tight = paired && z_[j + 1] * inverse[j + 1] > z_[j] * inverse[j] ? j + 1 : j;
      const double other = paired ? step.z[2 * j + 1 - tight] : 0;
      if (z_[tight] * inverse[tight] > 1) step.z[tight] = limits_[tight].sign * dy[k] + other;
      j += paired;
    }
    for (Index j = 0; j < count_; ++j) {
      step.s[j] = z_[j] > s_[j] ? (wanted[j] - s_[j] * step.z[j]) / z_[j]
                                : limits_[j].sign * change[limits_[j].index] + primal_[j] +
                                      delta_ * step.z[j];
    }
    return step;
  }

  /// Gondzio's correctors (Comput. Optim. Appl. 6, 1996) lengthen a short step.
  void recentre(Step& step, Vector& wanted, double centre) const {
    for (int pass = 0; pass < 2; ++pass) {
      const double length = longest(step), aim = std::min(1.0, 1.5 * length + 0.2);
      if (length > 0.7) return;
      for (Index j = 0; j < count_; ++j) {
        const double product = (s_[j] + aim * step.s[j]) * (z_[j] + aim * step.z[j]);
        const double nearest = std::clamp(product, 0.1 * centre, 10 * centre);
        wanted[j] += std::max(nearest - product, -10 * centre);
      }
      Step corrected = direction(wanted);
      if (!(longest(corrected) > 1.02 * length)) return;
      step = std::move(corrected);
    }
  }

  double longest(const Step& step) const {
    double rate = 0;
    for (Index j = 0; j < count_; ++j) {
      rate = std::max({rate, -step.s[j] / s_[j], -step.z[j] / z_[j]});
    }
    return 1 / rate;
  }

  /// Puts the constraints that look active exactly on their limits, by the method of multipliers.
  Candidate polish(const Candidate& near) {
    constexpr double weight = 1e8;
    const Vector margin = margins(constraint_values(program_, near.x));
    Vector theta = Vector::Zero(size_), goal = Vector::Zero(size_);
    Vector x = near.x, y = Vector::Zero(size_), dx, dy;
    const auto hold = [&](Index k, double value) {
      theta[k] = weight, goal[k] = value, y[k] = near.multipliers[k];
    };
    for (const Index k : equations_) hold(k, program_.lower[k]);
    for (Index j = 0; j < count_; ++j) {
      const auto [k, sign, value] = limits_[j];
      if (sign * near.multipliers[k] > margin[j]) hold(k, value);
    }
    if (!system_.factor(theta, 1 / weight)) return {};
    for (int pass = 0; pass < 4; ++pass) {
      const Vector h = theta.cwiseProduct(goal - constraint_values(program_, x));
      system_.solve(-dual_residual(program_, x, y), h, dx, dy);
      x += dx;
      y += (theta.array() > 0).select(dy, 0);
    }
    for (Index i = 0; i < n_; ++i) {
      if (theta[i] > 0) x[i] = goal[i];
    }
    return assess(program_, x, y);
  }

  const QuadraticProgram& program_;
  const Index n_, size_;
  NewtonSystem system_;
  std::vector<Index> equations_;
  std::vector<Limit> limits_;
  Index count_ = 0;
  Vector x_, y_, s_, z_, values_, dual_, primal_;
  double regularization_ = 1e-7, balance_ = 1, delta_ = 0, error_ = infinity;
  Residuals last_;
};

}  // namespace

Vector times(const SparseEntries& a, const Vector& x) {
  Vector y = Vector::Zero(a.rows);
  for (const auto& [i, j, value] : a.entries) y[i] += value * x[j];
  return y;
}

Vector transpose_times(const SparseEntries& a, const Vector& x) {
  Vector y = Vector::Zero(a.columns);
  for (const auto& [i, j, value] : a.entries) y[j] += value * x[i];
  return y;
}

double Residuals::largest() const { return std::max({primal, dual, gap}); }

// Each residual is compared with the terms that it is the sum of. Where those all vanish, a small
// part of the program's own scale, which is 1, stands in for them.
Candidate assess(const QuadraticProgram& program, Vector x, Vector multipliers) {
  constexpr double floor = 1e-3;
  const Index n = x.size(), m = program.A.rows;
  if (!x.allFinite() || !multipliers.allFinite()) return {x, multipliers, {}};
  x = x.cwiseMax(program.lower.head(n)).cwiseMin(program.upper.head(n));
  const Vector values = constraint_values(program, x);
  Residuals residuals{0, 0, 0};
  double gap = 0;
  for (Index k = 0; k < n + m; ++k) {
    const double limit = (multipliers[k] > 0 ? program.lower : program.upper)[k];
    if (std::isinf(limit)) {
      multipliers[k] = 0;
    } else {
      gap += std::abs(multipliers[k] * (values[k] - limit));
    }
  }
  Vector row_terms = Vector::Constant(m, floor), terms = program.c.cwiseAbs().array() + floor;
  for (const auto& [i, j, value] : program.Q.entries) terms[i] += std::abs(value * x[j]);
  const double objective_terms = (terms.array() - floor).matrix().dot(x.cwiseAbs());
  for (const auto& [i, j, value] : program.A.entries) {
    row_terms[i] += std::abs(value * x[j]);
    terms[j] += std::abs(value * multipliers[n + i]);
  }
  for (Index k = n; k < n + m; ++k) {
    const double excess = std::max(program.lower[k] - values[k], values[k] - program.upper[k]);
    residuals.primal = std::max(residuals.primal, excess / row_terms[k - n]);
  }
  const Vector dual = dual_residual(program, x, multipliers);
  residuals.dual = largest_entry(dual.cwiseQuotient(terms));
  const double value = x.dot(0.5 * times(program.Q, x) + program.c);
  residuals.gap =
      (gap + std::abs(dual.dot(x))) / (std::abs(value) + 1e-4 * objective_terms + floor * floor);
  return {std::move(x), std::move(multipliers), residuals};
}

Candidate solve_by_interior_point(const QuadraticProgram& program, double tolerance,
                                  Monitor& monitor, std::optional<Verdict>& limit) {
  return InteriorPoint(program).solve(tolerance, monitor, limit);
}

}  // namespace talweg::quadratic
