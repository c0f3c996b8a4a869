#include "propagation.hpp"

#include "talweg/core/interrupt.hpp"

namespace talweg::simplex {

Propagator::Propagator(const LinearProgram& program, double tolerance)
    : program_(program),
      tolerance_(tolerance),
      by_rows_(program.matrix.transposed(program.rows())),
      queued_(program.rows()) {}

Extreme Propagator::least_activity(int row, double sign, const Limits& box) const {
  Extreme least;
  for (int k = by_rows_.starts[row]; k < by_rows_.starts[row + 1]; ++k) {
    const double a = sign * by_rows_.values[k];
    const double term = a * (a > 0 ? box.lower : box.upper)[by_rows_.rows[k]];
    std::isinf(term) ? void(++least.infinite_terms) : least.add(term);
  }
  return least;
}

void Propagator::enqueue_rows_of(int j) {
  const SparseColumns& a = program_.matrix;
  for (int k = a.starts[j]; k < a.starts[j + 1]; ++k) {
    if (queued_[a.rows[k]]) continue;
    queued_[a.rows[k]] = true;
    queue_.push_back(a.rows[k]);
  }
}

bool Propagator::propagate(Limits& box, int changed) {
  enqueue_rows_of(changed);
  return drain(box, false);
}

bool Propagator::propagate_all(Limits& box, bool continuous_too) {
  for (int i = 0; i < program_.rows(); ++i) {
    queued_[i] = true;
    queue_.push_back(i);
  }
  return drain(box, continuous_too);
}

bool Propagator::drain(Limits& box, bool continuous_too) {
  // Bounds can chase each other for ever.
  const std::size_t most_visits = 10 * queued_.size() + 100;
  bool feasible = true;
  for (std::size_t next = 0; feasible && next < std::min(queue_.size(), most_visits); ++next) {
    if (next % 256 == 255) poll_interrupt();
    const int row = queue_[next];
    queued_[row] = false;
    feasible = tighten_by(row, 1, box, continuous_too) && tighten_by(row, -1, box, continuous_too);
  }
  for (const int row : queue_) queued_[row] = false;
  queue_.clear();
  return feasible;
}

bool Propagator::tighten_by(int row, double sign, Limits& box, bool continuous_too) {
  const double side = sign > 0 ? program_.row_upper[row] : -program_.row_lower[row];
  if (side == unbounded) return true;
  const Extreme least = least_activity(row, sign, box);
  if (least.infinite_terms > 1) return true;
  const double slack = side - least.value, magnitude = least.magnitude + std::fabs(side);
  const double allowance = tolerance_ * std::min(1.0, magnitude) + 1e-12 * magnitude;
  if (least.infinite_terms == 0 && slack < -allowance) return false;

  for (int k = by_rows_.starts[row]; k < by_rows_.starts[row + 1]; ++k) {
    const int j = by_rows_.rows[k];
    const double a = sign * by_rows_.values[k], size = std::fabs(a), direction = a > 0 ? 1 : -1;
    // In terms of direction * x, which the row bounds from above.
    double& limited = a > 0 ? box.upper[j] : box.lower[j];
    const double low = a > 0 ? box.lower[j] : -box.upper[j], high = direction * limited;
    if (least.infinite_terms ? std::isfinite(low) : size * (high - low) <= slack) continue;
    double bound = slack / size + (least.infinite_terms ? 0 : low);
    if (program_.is_integer(j)) {
      bound = std::floor(bound + allowance / size + 1e-9);
    } else {
      // Worth having only if it is accurate and a real gain.
      const double width = std::isinf(high - low) ? std::fabs(bound) : high - low;
      const bool accurate =
          slack == 0 || magnitude <= 1e5 * std::max(size * std::fabs(bound), 1e-3);
      if (!continuous_too || !accurate || !(bound < high - 0.01 * width)) continue;
    }
    if (!(bound < high) || std::fabs(bound) > 1e9) continue;
    limited = direction * std::max(bound, low) + 0.0;
    enqueue_rows_of(j);
  }
  return true;
}

}  // namespace talweg::simplex
