#include "talweg/least_squares/loss.hpp"

#include <algorithm>
#include <cmath>

namespace talweg {
namespace {

struct Rho {
  double value, slope;
  /// rho' + 2 z rho'': the second derivative of the cost with respect to the residual.
  double curvature;
};

Rho evaluate(Loss::Kind kind, double z) {
  switch (kind) {
    case Loss::Kind::soft_l1: {
      const double root = std::sqrt(1 + z), slope = 1 / root;
      return {2 * z / (1 + root), slope, slope * slope * slope};
    }
    case Loss::Kind::huber: {
      if (z <= 1) break;
      const double root = std::sqrt(z);
      return {2 * root - 1, 1 / root, 0};
    }
    case Loss::Kind::cauchy: {
      const double slope = 1 / (1 + z);
      return {std::log1p(z), slope, (1 - z) * slope * slope};
    }
    case Loss::Kind::arctan: {
      const double slope = 1 / (1 + z * z);
      return {std::atan(z), slope, (4 * slope - 3) * slope};
    }
    default:
      break;
  }
  return {z, 1, 1};
}

}  // namespace

double Loss::apply(const double* residuals, Index rows, double floor, double* weights,
                   double* adjusted) const {
  const auto squared = [&](Index i) { return (residuals[i] / scale) * (residuals[i] / scale); };
  Matrix table;
  if (kind == Kind::custom) {
    Vector z(rows);
    for (Index i = 0; i < rows; ++i) z[i] = squared(i);
    table.resize(rows, 3);
    custom(z, table);
  }
  double sum = 0, lost = 0;
  for (Index i = 0; i < rows; ++i) {
    if (!std::isfinite(residuals[i])) return not_a_number;  // A bounded loss would hide it.
    const double z = squared(i);
    const Rho rho = kind == Kind::custom
                        ? Rho{table(i, 0), table(i, 1), table(i, 1) + 2 * z * table(i, 2)}
                        : evaluate(kind, z);
    // Kahan's summation: the solver compares costs that differ in their last digits.
    const double term = rho.value - lost, next = sum + term;
    lost = (next - sum) - term;
    sum = next;
    const double least = floor > 0 ? floor * std::abs(rho.slope) : epsilon;
    weights[i] = std::sqrt(std::max(rho.curvature, least));
    adjusted[i] = weights[i] == 0 ? 0 : residuals[i] * rho.slope / weights[i];
  }
  return 0.5 * scale * scale * sum;
}

}  // namespace talweg
