// Goldfarb and Idnani's dual method (Math. Programming 27, 1983). With H = L L' and the active
// normals in N, it keeps J = L^-T Q and R, where L^-1 N = Q [R; 0].
//
// Departures from the paper: constraints have two limits and a signed multiplier; an elastic row
// is one whose multiplier may not pass its price; constraints enter by one reflection; and the
// answer is refined, because the path from the free minimum may have been long.
#include "talweg/constrained/dual_active_set.hpp"

#include <algorithm>
#include <cmath>
#include <optional>

#include "talweg/core/interrupt.hpp"
#include "talweg/dense/algebra.hpp"

namespace talweg {
namespace {

using Status = ActiveSetSolution::Status;

class DualActiveSet {
 public:
  DualActiveSet(const DenseProgram& program, const std::vector<Side>& guess)
      : program_(program), guess_(guess), n_(program.gradient.size()), m_(program.rows.rows()) {}

  ActiveSetSolution solve(Index max_steps) {
    max_steps_ = std::min(max_steps, 100 + 20 * (n_ + m_));
    const Status status = start() ? iterate() : Status::failed;
    for (const Held& held : active_) {
      if (held.index < n_) x_[held.index] = limit(held);
    }
    const bool finite = x_.allFinite() && multipliers_.allFinite();
    return {finite ? status : Status::failed, std::move(x_), std::move(multipliers_),
            std::move(sides_), steps_};
  }

 private:
  struct Held {
    Index index;
    Side side;
  };

  bool start() {
    x_.setZero(n_);
    multipliers_.setZero(n_ + m_);
    sides_.assign(n_ + m_, Side::none);
    redundant_.assign(n_ + m_, false);
    Matrix L = program_.hessian;
    if (!dense_routines().cholesky(target(L))) return false;
    J_.setIdentity(n_, n_);
    dense_routines().solve_triangular(operand(L, true), true, false, target(J_));
    R_ = std::move(L);
    x_ = -times(J_, transpose_times(J_, program_.gradient));
    magnitudes_.setZero(n_ + m_);
    magnitudes_.head(n_) = program_.scale;
    for (Index i = 0; i < n_; ++i) {
      magnitudes_.tail(m_) += program_.scale[i] * program_.rows.col(i).cwiseAbs();
    }
    for (Vector* vector : {&a_, &d_, &z_, &r_}) vector->resize(n_);
    values_.resize(n_ + m_);
    active_.reserve(n_);
    return true;
  }

  Status iterate() {
    for (Index k = n_; k < n_ + m_; ++k) {
      if (!is_equation(k)) continue;
      if (const Status status = enforce({k, Side::lower}); status == Status::failed) return status;
    }
    for (bool refined = false;;) {
      const std::optional<Held> violated = most_violated();
      const Status status = violated ? enforce(*violated) : Status::solved;
      if (status == Status::failed) return status;
      if (violated && status == Status::solved) {
        refined = false;
      } else if (refined) {
        return status;
      } else {
        refine();
        refined = true;
      }
    }
  }

  bool is_equation(Index k) const { return program_.lower[k] == program_.upper[k]; }
  Index count() const { return static_cast<Index>(active_.size()); }

  double limit(Held held) const {
    return (held.side == Side::lower ? program_.lower : program_.upper)[held.index];
  }

  double price(Index k) const {
    return k < n_ || program_.prices.size() == 0 ? infinity : program_.prices[k - n_];
  }

  /// The end of a multiplier's range in the given direction.
  double last_multiplier(Held held, double direction) const {
    const bool outward = direction * static_cast<int>(held.side) > 0;
    return outward || is_equation(held.index) ? std::copysign(price(held.index), direction) : 0;
  }

  void evaluate() {
    values_.head(n_) = x_;
    values_.tail(m_).setZero();
    dense_routines().add_vector_product(1, operand(program_.rows), x_.data(), values_.data() + n_);
  }

  /// Prefers the guessed constraints. A row that is paying its price should be past its limit.
  std::optional<Held> most_violated() {
    evaluate();
    std::optional<Held> worst;
    double largest = 0;
    for (Index k = 0; k < n_ + m_; ++k) {
      if (sides_[k] != Side::none || redundant_[k]) continue;
      const double below = program_.lower[k] - values_[k], above = values_[k] - program_.upper[k];
      const double paid = multipliers_[k];
      const Side side = paid > 0 || (paid == 0 && below > above) ? Side::lower : Side::upper;
      double excess = side == Side::lower ? below : above;
      if (paid != 0 && std::abs(paid) == price(k)) excess = -excess;
      if (!(excess > epsilon * (magnitudes_[k] + 4 * std::abs(values_[k])))) continue;
      double urgency = excess / (magnitudes_[k] > 0 ? magnitudes_[k] : excess);
      if (!guess_.empty() && guess_[k] == side) urgency *= 1e6;
      if (urgency > largest) largest = urgency, worst = Held{k, side};
    }
    return worst;
  }

  /// Moves x and the multipliers until the constraint is on its limit, or is paying its price.
  Status enforce(Held entering) {
    const Index k = entering.index;
    if (k < n_) {
      a_.setZero();
      a_[k] = 1;
    } else {
      a_ = program_.rows.row(k - n_);
    }
    for (;;) {
      if (++steps_ > max_steps_) return Status::failed;
      if (n_ > 64 || steps_ % 64 == 0) poll_interrupt();
      const Index q = count();
      const double gap = limit(entering) - a_.dot(x_), direction = gap < 0 ? -1 : 1;
      const double curvature = find_directions(k);
      const bool dependent = is_dependent(curvature);
      if (dependent && multipliers_[k] == 0 && std::abs(gap) <= allowance_) {
        redundant_[k] = true;
        return Status::solved;
      }

      const double full = dependent ? infinity : std::abs(gap) / curvature;
      const double own_end = last_multiplier(entering, direction);
      const double own = std::abs(own_end - multipliers_[k]);
      double length = std::min(full, own);
      Index blocking = -1;
      for (Index j = 0; j < q; ++j) {
        const double rate = -direction * r_[j];
        const Index index = active_[j].index;
        if (rate == 0) continue;
        if (dependent && std::abs(rate) * magnitudes_[index] <= negligible_) continue;
        const double room = (last_multiplier(active_[j], rate) - multipliers_[index]) / rate;
        if (room < length) length = std::max(room, 0.0), blocking = j;
      }
      if (!(length < infinity)) return dependent ? Status::inconsistent : Status::failed;

      if (!dependent) x_ += direction * length * z_;
      for (Index j = 0; j < q; ++j) multipliers_[active_[j].index] -= direction * length * r_[j];
      multipliers_[k] += direction * length;
      if (blocking >= 0) {
        const Held leaving = active_[blocking];
        multipliers_[leaving.index] = last_multiplier(leaving, -direction * r_[blocking]);
        drop(blocking);
        continue;
      }
      if (full <= own) {
        add(entering, curvature);
      } else {
        multipliers_[k] = own_end;
      }
      return Status::solved;
    }
  }

  /// Sets d = J'a, the primal direction z and the dual direction r. Returns a'z.
  double find_directions(Index k) {
    const Index q = count();
    if (k < n_) {
      d_ = J_.row(k);
    } else {
      d_.setZero();
      dense_routines().add_vector_product(1, operand(J_, true), a_.data(), d_.data());
    }
    z_.setZero();
    dense_routines().add_vector_product(1, operand(J_.rightCols(n_ - q)), d_.data() + q, z_.data());
    r_.head(q) = d_.head(q);
    solve_with_r(r_, false);
    return d_.tail(n_ - q).squaredNorm();
  }

  void solve_with_r(Vector& b, bool transposed) const {
    const Index q = count();
    dense_routines().solve_triangular(operand(R_.topLeftCorner(q, q), transposed), false, false,
                                      {b.data(), q, 1, q});
  }

  /// Whether a = N r. The angle in H's metric only raises the question, since H may be badly
  /// conditioned. Also sets the violation that the errors in those rows can explain.
  bool is_dependent(double curvature) {
    const double whole = d_.squaredNorm();
    if (curvature > 1e-6 * whole) return false;
    Vector rest = a_, terms = a_.cwiseAbs();
    for (Index j = 0; j < count(); ++j) {
      if (const Index k = active_[j].index; k < n_) {
        rest[k] -= r_[j];
        terms[k] += std::abs(r_[j]);
      } else {
        rest -= r_[j] * program_.rows.row(k - n_).transpose();
        terms += std::abs(r_[j]) * program_.rows.row(k - n_).transpose().cwiseAbs();
      }
    }
    const double size = terms.dot(program_.scale);
    allowance_ = 100 * epsilon * size + program_.accuracy * terms.dot(x_.cwiseAbs());
    negligible_ = 100 * epsilon * size;
    return curvature <= 1e-28 * whole ||
           rest.cwiseAbs().dot(program_.scale) <= program_.accuracy * size;
  }

  /// Reflects the trailing columns of J so that d has one entry among them.
  void add(Held entering, double curvature) {
    const Index q = count();
    const double pivot = -std::copysign(std::sqrt(curvature), d_[q]);
    z_ -= pivot * J_.col(q);
    d_[q] -= pivot;
    z_ /= pivot * d_[q];
    for (Index j = q; j < n_; ++j) {
      if (d_[j] != 0) J_.col(j) += d_[j] * z_;
    }
    R_.col(q).head(q) = d_.head(q);
    R_(q, q) = pivot;
    active_.push_back(entering);
    sides_[entering.index] = entering.side;
  }

  void drop(Index position) {
    sides_[active_[position].index] = Side::none;
    active_.erase(active_.begin() + position);
    redundant_.assign(n_ + m_, false);
    const Index q = count();
    for (Index j = position; j < q; ++j) R_.col(j).head(j + 2) = R_.col(j + 1).head(j + 2);
    for (Index j = position; j < q; ++j) {
      const double length = std::hypot(R_(j, j), R_(j + 1, j));
      const double cosine = R_(j, j) / length, sine = R_(j + 1, j) / length;
      for (Index column = j; column < q; ++column) {
        const double top = R_(j, column), bottom = R_(j + 1, column);
        R_(j, column) = cosine * top + sine * bottom;
        R_(j + 1, column) = cosine * bottom - sine * top;
      }
      z_ = J_.col(j);
      J_.col(j) = cosine * z_ + sine * J_.col(j + 1);
      J_.col(j + 1) = cosine * J_.col(j + 1) - sine * z_;
    }
  }

  /// Iterative refinement on the active set's optimality conditions.
  void refine() {
    const Index q = count();
    for (int pass = 0; pass < 3; ++pass) {
      evaluate();
      a_ = program_.gradient - multipliers_.head(n_);
      const auto& add_product = dense_routines().add_vector_product;
      add_product(1, operand(program_.hessian), x_.data(), a_.data());
      add_product(-1, operand(program_.rows, true), multipliers_.data() + n_, a_.data());
      d_.setZero();
      add_product(-1, operand(J_, true), a_.data(), d_.data());
      for (Index j = 0; j < q; ++j) z_[j] = limit(active_[j]) - values_[active_[j].index];
      solve_with_r(z_, true);
      r_.head(q) = z_.head(q) - d_.head(q);
      solve_with_r(r_, false);
      d_.head(q) = z_.head(q);
      z_.setZero();
      add_product(1, operand(J_), d_.data(), z_.data());
      x_ += z_;
      for (Index j = 0; j < q; ++j) {
        double& multiplier = multipliers_[active_[j].index];
        multiplier = std::clamp(multiplier + r_[j], last_multiplier(active_[j], -1),
                                last_multiplier(active_[j], 1));
      }
      if ((z_.array().abs() <= 1e-10 * (x_.array().abs() + 1e-4 * program_.scale.array())).all()) {
        return;
      }
    }
  }

  const DenseProgram& program_;
  const std::vector<Side>& guess_;
  const Index n_, m_;
  Index steps_ = 0, max_steps_ = 0;
  Matrix J_, R_;
  Vector x_, multipliers_, values_, magnitudes_, a_, d_, z_, r_;
  std::vector<Held> active_;
  std::vector<Side> sides_;
  std::vector<char> redundant_;
  double allowance_ = 0, negligible_ = 0;
};

/// Solves for the variables in `free`, with the others on the bounds that `sides` names.
ActiveSetSolution solve_on_face(const DenseProgram& program, const std::vector<Side>& sides,
                                const std::vector<Index>& free, Index max_steps) {
  const Index n = program.gradient.size(), m = program.rows.rows();
  const Index k = static_cast<Index>(free.size());
  Vector x = Vector::Zero(n);
  for (Index i = 0; i < n; ++i) {
    if (sides[i] != Side::none) x[i] = (sides[i] == Side::lower ? program.lower : program.upper)[i];
  }
  const Vector slope = program.gradient + times(program.hessian, x), used = times(program.rows, x);
  Matrix hessian(k, k), rows(m, k);
  Vector gradient(k), scale(k), lower(k + m), upper(k + m);
  std::vector<Side> guess(k, Side::none);
  guess.insert(guess.end(), sides.begin() + n, sides.end());
  for (Index j = 0; j < k; ++j) {
    const Index source = free[j];
    for (Index i = 0; i < k; ++i) hessian(i, j) = program.hessian(free[i], source);
    rows.col(j) = program.rows.col(source);
    gradient[j] = slope[source];
    scale[j] = program.scale[source];
    lower[j] = program.lower[source];
    upper[j] = program.upper[source];
  }
  lower.tail(m) = program.lower.tail(m) - used;
  upper.tail(m) = program.upper.tail(m) - used;
  const DenseProgram face{hessian, gradient, rows,           lower,
                          upper,   scale,    program.prices, program.accuracy};
  const ActiveSetSolution part = DualActiveSet(face, guess).solve(max_steps);

  ActiveSetSolution whole{part.status, std::move(x), Vector(n + m), sides, part.steps};
  for (Index j = 0; j < k; ++j) whole.x[free[j]] = part.x[j];
  whole.multipliers.tail(m) = part.multipliers.tail(m);
  whole.multipliers.head(n) = program.gradient + times(program.hessian, whole.x) -
                              transpose_times(program.rows, part.multipliers.tail(m));
  for (Index j = 0; j < k; ++j) {
    whole.multipliers[free[j]] = part.multipliers[j];
    whole.sides[free[j]] = part.sides[j];
  }
  std::copy(part.sides.begin() + k, part.sides.end(), whole.sides.begin() + n);
  return whole;
}

}  // namespace

// Variables that are guessed to be on a bound are left out, and those that then pull away from it
// are let back in. After a few rounds only the fixed variables stay out.
ActiveSetSolution solve_by_active_set(const DenseProgram& program, const std::vector<Side>& guess,
                                      Index max_steps) {
  constexpr int max_rounds = 3;
  const Index n = program.gradient.size(), m = program.rows.rows();
  std::vector<Side> sides = guess;
  sides.resize(n + m, Side::none);
  std::vector<Index> free;
  free.reserve(n);
  for (int round = 0;; ++round) {
    bool guessing = false;
    free.clear();
    for (Index i = 0; i < n; ++i) {
      const double bound = (sides[i] == Side::lower ? program.lower : program.upper)[i];
      if (program.lower[i] == program.upper[i]) {
        sides[i] = Side::lower;
      } else if (sides[i] == Side::none || round >= max_rounds || std::isinf(bound)) {
        sides[i] = Side::none;
        free.push_back(i);
      } else {
        guessing = true;
      }
    }
    if (static_cast<Index>(free.size()) == n) return DualActiveSet(program, guess).solve(max_steps);
    ActiveSetSolution solution = solve_on_face(program, sides, free, max_steps);
    if (!guessing) return solution;
    bool optimal = solution.solved();
    if (!optimal) round = max_rounds;
    for (Index i = 0; i < n; ++i) {
      if (program.lower[i] == program.upper[i]) continue;
      if (static_cast<int>(sides[i]) * solution.multipliers[i] < 0) {
        sides[i] = Side::none;
        optimal = false;
      }
    }
    if (optimal) return solution;
  }
}

}  // namespace talweg
