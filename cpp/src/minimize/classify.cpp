#include "talweg/minimize/classify.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "talweg/core/verdict.hpp"
#include "talweg/dense/algebra.hpp"

namespace talweg {

Classification classify(Objective& objective, const Vector& x, double tolerance) {
  constexpr Index most_variables = 2000;
  const Index n = x.size();
  if (n > most_variables) {
    throw std::invalid_argument(
        formatted("x has %td entries, but classify needs all eigenvalues of the Hessian, and takes "
                  "at most %td",
                  n, most_variables));
  }
  Classification found{PointKind::not_stationary, {}, {}};
  Matrix hessian;
  objective.refine_derivatives(x);
  const double value = objective.value_and_gradient(x, found.gradient);
  objective.hessian(x, hessian);
  if (!std::isfinite(value) || !found.gradient.allFinite() || !hessian.allFinite()) {
    throw std::invalid_argument("fun or its derivatives are NaN or infinite at x");
  }
  found.eigenvalues = symmetric_spectrum(hessian, false).values;

  // Scaling to a unit diagonal keeps the signs of the eigenvalues, and frees them of units.
  const Vector sizes = x.cwiseAbs().cwiseMax(1.0);
  const Vector diagonal = hessian.diagonal().cwiseAbs().cwiseSqrt();
  const Vector widths = (diagonal.array() > 0).select(diagonal.cwiseInverse(), sizes);
  const Spectrum spectrum = symmetric_spectrum(widths.asDiagonal() * hessian * widths.asDiagonal());
  const bool differenced = objective.second_derivatives() == Source::finite_difference;
  const double accuracy = (differenced ? 1e-7 : 1e-13) * spectrum.values.cwiseAbs().maxCoeff();

  bool up = false, down = false, flat = false;
  for (Index k = 0; k < n; ++k) {
    Vector v = spectrum.vectors.col(k).cwiseProduct(widths);
    const double length = v.cwiseQuotient(sizes).cwiseAbs().maxCoeff();
    v /= length;
    const double slope = found.gradient.dot(v), curvature = spectrum.values[k] / (length * length);

    // The slope on both sides, as far off as the point is taken to be uncertain. If the curvature
    // between them is unlike that at the point, it is due only to being off a degenerate point.
    Vector ahead, behind;
    const double step = 10 * tolerance;
    objective.value_and_gradient(x + step * v, ahead);
    objective.value_and_gradient(x - step * v, behind);
    const double bend_ahead = (ahead.dot(v) - slope) / step;
    const double bend_behind = (slope - behind.dot(v)) / step;
    const double bend =
        std::max({std::abs(curvature), std::abs(bend_ahead), std::abs(bend_behind)});
    const double floor = accuracy / (length * length);
    const double rounding = (differenced ? 1e-10 : 1e-15) * std::abs(value);
    if (std::abs(slope) > tolerance * std::max(bend, floor) + rounding) return found;

    const double least = std::max({floor, bend / 2, differenced ? 1e-7 * std::abs(value) : 0});
    (std::abs(curvature) <= least ? flat : curvature > 0 ? up : down) = true;
  }
  found.kind = up && down ? PointKind::saddle
               : flat     ? PointKind::degenerate
               : up       ? PointKind::minimum
                          : PointKind::maximum;
  return found;
}

}  // namespace talweg
