#include "ties.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

namespace talweg::kernel {
namespace {

// 1 on a lower bound, -1 on an upper one, and 0 elsewhere or if the variable is fixed.
int inward_sign(const Box& box, const Vector& x, Index j, double margin = 0) {
  return (x[j] <= box.lower_at(j) + margin) - (x[j] >= box.upper_at(j) - margin);
}

// So near that no variable's scale matters.
Vector just_inside(const Tie& tie, double roundings, double beside_zero) {
  Vector inner = tie.x;
  for (Index j = 0; j < inner.size(); ++j) {
    const double step = std::max(roundings * epsilon * std::abs(inner[j]), beside_zero);
    inner[j] += inward_sign(tie.box, tie.x, j) * step;
  }
  tie.box.clamp(inner);
  return inner;
}

bool is_round(double x) { return std::rint(1e3 * x) / 1e3 == x; }

bool nearly_equal(double a, double b) { return std::abs(a - b) <= 1e-9 * std::abs(b) + 1e-35; }

}  // namespace

bool touches(const Box& box, const Vector& x, double margin) {
  for (Index j = 0; j < box.lower.size(); ++j) {
    if (inward_sign(box, x, j) != 0 || inward_sign(box, x, j, margin) != 0) return true;
  }
  return false;
}

bool has_round_entry(const Vector& x) { return std::ranges::any_of(x, is_round); }

void look_inward(const Tie& tie, const Vector& values, Matrix& jacobian, bool mendable) {
  Vector inner_values;
  Matrix nearer, farther;
  if (!tie.derive(just_inside(tie, 4, 1e-60), inner_values, nearer)) return;
  // Beside a removable singularity the formula is all rounding, and its value shows that.
  const double jump = (inner_values - values).cwiseAbs().maxCoeff<Eigen::PropagateNaN>();
  const bool continuous = jump <= 1e-6 * values.cwiseAbs().maxCoeff() + 1e-14;
  for (Index j = 0; j < jacobian.cols(); ++j) {
    for (Index i = 0; i < jacobian.rows() && inward_sign(tie.box, tie.x, j) != 0; ++i) {
      double& entry = jacobian(i, j);
      if (!std::isfinite(entry) && !mendable) continue;
      if (!continuous && mendable) entry = not_a_number;
      if (!continuous || nearly_equal(entry, nearer(i, j))) continue;
      if (farther.size() == 0 && !tie.derive(just_inside(tie, 64, 1e-40), inner_values, farther)) {
        return;
      }
      const bool has_limit = std::abs(nearer(i, j)) <= (1 + 1e-6) * std::abs(farther(i, j));
      entry = has_limit ? nearer(i, j) : mendable ? not_a_number : farther(i, j);
    }
  }
}

void look_past_floor(const Tie& tie, double margin, Matrix& jacobian) {
  const double largest = tie.x.cwiseAbs().maxCoeff();
  Vector beyond = tie.x, values;
  for (Index j = 0; j < beyond.size(); ++j) {
    const int sign = inward_sign(tie.box, tie.x, j, margin);
    const double lower = tie.box.lower_at(j), upper = tie.box.upper_at(j);
    const double bound = std::abs(sign > 0 ? lower : upper);
    const double scale = std::min(upper - lower, largest > 0 ? largest : 1);
    // In small units, such a number is no mere safeguard.
    if (margin > 1e-4 * scale || !(std::min(bound, std::abs(1 - bound)) < margin)) continue;
    // The floor may be on a share of the variable, which widens the strip.
    beyond[j] += sign * std::max(4 * margin, 1e-9 * scale);
  }
  Matrix slopes;
  if (beyond == tie.x || !tie.derive(beyond, values, slopes)) return;
  for (Index j = 0; j < beyond.size(); ++j) {
    if (beyond[j] != tie.x[j] && slopes.col(j).allFinite()) jacobian.col(j) = slopes.col(j);
  }
}

void look_past_special_case(const Tie& tie, bool singles_out, Matrix& jacobian) {
  std::vector<Index> suspects;
  Vector step = Vector::Zero(tie.x.size()), values;
  for (Index j = 0; j < step.size(); ++j) {
    const double x = tie.x[j], room = std::min(x - tie.box.lower_at(j), tie.box.upper_at(j) - x);
    // Short enough for the sides to agree, and long enough for (exp(b) - 1) / b to have a slope.
    const double length = 1e-5 * (x == 0 ? 1 : std::abs(x));
    if (room < length || !(jacobian.col(j).isZero(0) || (singles_out && is_round(x)))) continue;
    step[j] = length / (1 + 0.1 * static_cast<double>(suspects.size() % 7));
    suspects.push_back(j);
  }
  Matrix ahead, behind;
  if (suspects.empty() || !tie.derive(tie.x + step, values, ahead)) return;
  const auto continues = [&](Index j) {
    return (ahead.col(j) - jacobian.col(j)).norm() <= 0.02 * ahead.col(j).norm();
  };
  if (std::ranges::all_of(suspects, continues)) return;
  if (!tie.derive(tie.x - step, values, behind)) return;
  for (const Index j : suspects) {
    const Vector mean = (ahead.col(j) + behind.col(j)) / 2;
    if (!continues(j) && (ahead.col(j) - mean).norm() < 0.01 * mean.norm()) jacobian.col(j) = mean;
  }
}

}  // namespace talweg::kernel
