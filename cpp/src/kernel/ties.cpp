#include "ties.hpp"

#include <algorithm>
#include <cmath>

namespace talweg::kernel {
namespace {

// 1 on a lower bound, -1 on an upper one, and 0 elsewhere or if the variable is fixed.
int inward_sign(const Box& box, const Vector& x, Index j, double margin = 0) {
  const double dust = 1e-4 * margin;
  return (x[j] <= box.lower_at(j) + dust) - (x[j] >= box.upper_at(j) - dust);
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

bool agree(const auto& a, const auto& b) {
  return (a - b).norm() <= 0.02 * a.norm() && a.allFinite();
}

bool is_continuous(const Vector& values, const Vector& nearby, double expected) {
  const double jump = (nearby - values).cwiseAbs().maxCoeff<Eigen::PropagateNaN>();
  return jump <= expected + 1e-6 * values.cwiseAbs().maxCoeff() + 1e-14;
}

// A nudge is long enough for (exp(b) - 1) / b to have a slope. Zero tells nothing of a variable's
// scale, so there ever shorter ones are tried until two slopes agree.
constexpr int nudges = 4;
constexpr double nudge_ratio = 1e-3;
double first_nudge(double x) { return 1e-5 * (x == 0 ? 1 : std::abs(x)); }

// False if the function jumps at the bounds, or its slope has no limit there.
bool look_past_singularity(const Tie& tie, const Vector& values, Matrix& jacobian) {
  Vector step(tie.x.size()), inner_values;
  for (Index j = 0; j < step.size(); ++j) {
    const double width = tie.box.upper_at(j) - tie.box.lower_at(j);
    step[j] = inward_sign(tie.box, tie.x, j) * std::min(first_nudge(tie.x[j]), 1e-5 * width);
  }
  Matrix once, twice;
  for (int round = 0; round < nudges; ++round, step *= nudge_ratio) {
    if (!tie.derive(tie.x + 2 * step, inner_values, twice) ||
        !tie.derive(tie.x + step, inner_values, once)) {
      return false;
    }
    bool settled = true;
    double expected = 0;
    for (Index j = 0; j < step.size(); ++j) {
      if (step[j] == 0) continue;
      settled &= agree(once.col(j), twice.col(j));
      expected += 10 * std::abs(step[j]) * once.col(j).norm();
    }
    if (!settled) continue;
    if (!is_continuous(values, inner_values, expected)) return false;
    for (Index j = 0; j < step.size(); ++j) {
      if (step[j] != 0) jacobian.col(j) = 2 * once.col(j) - twice.col(j);
    }
    return true;
  }
  return false;
}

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
  const bool continuous = is_continuous(values, inner_values, 0);
  if (!continuous && look_past_singularity(tie, values, jacobian)) return;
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
  Vector signs = Vector::Zero(tie.x.size()), clear = signs, values;
  for (Index j = 0; j < signs.size(); ++j) {
    const int sign = inward_sign(tie.box, tie.x, j, margin);
    const double lower = tie.box.lower_at(j), upper = tie.box.upper_at(j);
    const double bound = std::abs(sign > 0 ? lower : upper);
    const double scale = std::min(upper - lower, largest > 0 ? largest : 1);
    // In small units, such a number is no mere safeguard.
    if (margin > 1e-4 * scale || !(std::min(bound, std::abs(1 - bound)) < margin)) continue;
    signs[j] = sign;
    clear[j] = std::max(4 * margin, 1e-9 * scale);
  }

  // The margin may have nothing to do with a variable, which is then merely small. Only across a
  // floor does the slope hold steady and then jump. A floor on a share makes a wider strip.
  Matrix within, outside, beyond;
  if (signs.isZero(0) || !tie.derive(tie.x + 100 * margin * signs, values, outside)) return;
  for (Index j = 0; j < signs.size(); ++j) {
    if (signs[j] == 0 || agree(outside.col(j), jacobian.col(j))) continue;
    if (within.size() == 0 && !tie.derive(tie.x + margin / 4 * signs, values, within)) return;
    const double drift = (within.col(j) - jacobian.col(j)).norm();
    if (!((outside.col(j) - jacobian.col(j)).norm() > 4000 * drift)) continue;
    if (beyond.size() == 0 && !tie.derive(tie.x + clear.cwiseProduct(signs), values, beyond))
      return;
    const Matrix& source = agree(beyond.col(j), jacobian.col(j)) ? outside : beyond;
    if (source.col(j).allFinite()) jacobian.col(j) = source.col(j);
  }
}

void look_past_special_case(const Tie& tie, bool singles_out, Matrix& jacobian) {
  Vector step = Vector::Zero(tie.x.size()), values;
  for (Index j = 0; j < step.size(); ++j) {
    const double x = tie.x[j], room = std::min(x - tie.box.lower_at(j), tie.box.upper_at(j) - x);
    if (!(jacobian.col(j).isZero(0) || (singles_out && is_round(x)))) continue;
    step[j] = std::min(first_nudge(x), room) / (1 + 0.1 * static_cast<double>(j % 7));
  }
  Matrix ahead, behind;
  for (int round = 0; round < nudges && !step.isZero(0); ++round, step *= nudge_ratio) {
    if (!tie.derive(tie.x + step, values, ahead)) return;
    behind.resize(0, 0);
    const Vector taken = step;
    for (Index j = 0; j < step.size(); ++j) {
      if (step[j] != 0 && agree(ahead.col(j), jacobian.col(j))) step[j] = 0;
      if (step[j] == 0) continue;
      if (behind.size() == 0 && !tie.derive(tie.x - taken, values, behind)) return;
      const bool found = agree(ahead.col(j), behind.col(j)) && !ahead.col(j).isZero(0);
      if (found) jacobian.col(j) = (ahead.col(j) + behind.col(j)) / 2;
      if (found || tie.x[j] != 0) step[j] = 0;
    }
  }
}

}  // namespace talweg::kernel
