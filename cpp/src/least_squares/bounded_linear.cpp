// The active-set method of Lawson and Hanson ("Solving least squares problems", 1974, chapter 23),
// with bounds on both sides as in Stark and Parker (Computational Statistics 10, 1995).
#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "talweg/core/interrupt.hpp"
#include "talweg/dense/algebra.hpp"
#include "talweg/dense/triangular.hpp"
#include "talweg/least_squares/linear.hpp"

namespace talweg {
namespace {

// Keeps Q'[R c] with the free variables' columns first and triangular. The last column holds the
// right-hand side less the share of the other variables, which stay where they are.
class ActiveSet {
 public:
  ActiveSet(Matrix reduced, const Vector& start, const Box& box)
      : table_(std::move(reduced)),
        rows_(table_.rows()),
        n_(table_.cols() - 1),
        x_(start),
        lower_(n_),
        upper_(n_),
        units_(n_),
        lengths_(n_),
        order_(n_) {
    box.clamp(x_);
    // Powers of two bring the columns and the residual near unit length, and lose no digit.
    const auto unit_of = [](double size) {
      return size > 0 ? std::ldexp(1.0, std::ilogb(size)) : 1;
    };
    const double residual_unit = unit_of(table_.col(n_).stableNorm());
    table_.col(n_) /= residual_unit;
    for (Index j = 0; j < n_; ++j) {
      const double length = table_.col(j).stableNorm(), unit = unit_of(length);
      table_.col(j) /= unit;
      lengths_[j] = length / unit;
      units_[j] = residual_unit / unit;
      x_[j] /= units_[j];
      lower_[j] = box.lower_at(j) / units_[j];
      upper_[j] = box.upper_at(j) / units_[j];
      order_[j] = j;
      shift(j, -x_[j]);
    }
  }

  BoundedSolution solve(Index limit) {
    BoundedSolution solution;
    for (Index k = 0; k < n_; ++k) {
      const Index j = order_[k];
      if (x_[j] > lower_[j] && x_[j] < upper_[j] && independent(k)) release(k);
    }
    // In exact arithmetic each round lowers the residual. Rounding could make them cycle.
    double least = infinity;
    for (Index fruitless = 0; fruitless < 10 + n_;) {
      minimize_over_free(solution.iterations);
      const double squares = inner_product(below(n_), below(n_), rows_ - free_);
      fruitless = squares < least ? 0 : fruitless + 1;
      least = std::min(least, squares);
      const Index entering = choose();
      if (entering < 0) break;
      if (solution.iterations >= limit) return finish(solution, false);
      ++solution.iterations;
      release(entering);
    }
    return finish(solution, true);
  }

 private:
  BoundedSolution finish(BoundedSolution& solution, bool optimal) const {
    solution.x = x_.cwiseProduct(units_);
    solution.optimal = optimal;
    return solution;
  }

  double* below(Index k) { return table_.data() + k * rows_ + free_; }

  void shift(Index k, double factor) {
    if (factor != 0) table_.col(n_) += factor * table_.col(k);
  }

  double remaining_length(Index k) {
    return std::sqrt(inner_product(below(k), below(k), rows_ - free_));
  }

  bool independent(Index k) { return remaining_length(k) > 100 * epsilon * lengths_[order_[k]]; }

  // The held variable whose move would lower the residual fastest; -1 if there is none. The slope
  // is in the caller's units, so that of several solutions this finds Lawson and Hanson's.
  Index choose() {
    double terms = table_.col(n_).norm();
    const double residual = remaining_length(n_);
    for (Index j = 0; j < n_; ++j) terms = std::max(terms, std::abs(x_[j]) * lengths_[j]);
    Index best = -1;
    double steepest = 0;
    for (Index k = free_; k < n_; ++k) {
      const Index j = order_[k];
      const double pull = inner_product(below(k), below(n_), rows_ - free_);
      const bool can_move = pull > 0 ? x_[j] < upper_[j] : x_[j] > lower_[j];
      if (!can_move || !(std::abs(pull) > steepest * units_[j]) || !independent(k)) continue;
      if (std::abs(pull) <= 2 * epsilon * (terms * remaining_length(k) + residual)) continue;
      steepest = std::abs(pull) / units_[j];
      best = k;
    }
    return best;
  }

  void release(Index k) {
    if (table_.size() > 1000) poll_interrupt();
    shift(k, x_[order_[k]]);
    table_.col(k).swap(table_.col(free_));
    std::swap(order_[k], order_[free_]);
    double* head = below(free_);
    const Index tail = rows_ - free_ - 1, rest = n_ - free_;
    const double tau = orthogonal_routines().make_reflector(head, head + 1, tail);
    orthogonal_routines().reflect(tau, head + 1, {head + rows_, 1, rest, rows_},
                                  {head + rows_ + 1, tail, rest, rows_});
    std::fill_n(head + 1, tail, 0.0);
    ++free_;
  }

  // Moves the column behind the free ones, and restores their triangle by Givens rotations.
  void hold(Index k) {
    if (table_.size() > 1000) poll_interrupt();
    shift(k, -x_[order_[k]]);
    std::rotate(&table_(0, k), &table_(0, k + 1), &table_(0, free_));
    std::rotate(order_.begin() + k, order_.begin() + k + 1, order_.begin() + free_);
    --free_;
    // By groups of rotations, so that the table is swept a few times and not once for each.
    constexpr Index group = 8;
    double cosines[group], sines[group];
    for (Index first = k; first < free_; first += group) {
      const Index count = std::min(group, free_ - first);
      for (Index j = first; j <= n_; ++j) {
        double* entry = &table_(first, j);
        const Index known = std::min(count, j - first);
        for (Index i = 0; i < known; ++i) {
          const double upper = entry[i], lower = entry[i + 1];
          entry[i] = cosines[i] * upper + sines[i] * lower;
          entry[i + 1] = cosines[i] * lower - sines[i] * upper;
        }
        if (known == count) continue;
        const double length = std::hypot(entry[known], entry[known + 1]);
        cosines[known] = entry[known] / length;
        sines[known] = entry[known + 1] / length;
        entry[known] = length;
        entry[known + 1] = 0;
      }
    }
  }

  // Walks toward the free variables' minimum, and holds each that meets a bound on the way.
  void minimize_over_free(Index& iterations) {
    for (;;) {
      target_ = table_.col(n_).head(free_);
      solve_upper(table_, free_, target_.data());
      double fraction = 1;
      Index blocker = -1;
      for (Index k = 0; k < free_; ++k) {
        const Index j = order_[k];
        const double clipped = std::clamp(target_[k], lower_[j], upper_[j]);
        if (clipped == target_[k]) continue;
        const double reach = (clipped - x_[j]) / (target_[k] - x_[j]);
        if (reach <= fraction) fraction = reach, blocker = k;
      }
      for (Index k = 0; k < free_; ++k) {
        const Index j = order_[k];
        const bool arrives = blocker < 0 || k == blocker;
        const double next = arrives ? target_[k] : x_[j] + fraction * (target_[k] - x_[j]);
        x_[j] = std::clamp(next, lower_[j], upper_[j]);
      }
      if (blocker < 0) return;
      ++iterations;
      hold(blocker);
    }
  }

  Matrix table_;
  Index rows_, n_, free_ = 0;
  Vector x_, lower_, upper_, units_, lengths_, target_;
  /// The variable of each column of the table.
  std::vector<Index> order_;
};

}  // namespace

BoundedSolution solve_bounded_linear(Matrix reduced, const Vector& start, const Box& box,
                                     Index iteration_limit) {
  const Index n = reduced.cols() - 1;
  if (start.size() != n || (!box.empty() && (box.lower.size() != n || box.upper.size() != n))) {
    throw std::invalid_argument("the start and the bounds must have one entry per unknown");
  }
  BoundedSolution solution = ActiveSet(std::move(reduced), start, box).solve(iteration_limit);
  box.clamp(solution.x);
  return solution;
}

}  // namespace talweg
