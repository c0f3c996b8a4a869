#include "diagnosis.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "talweg/dense/algebra.hpp"

namespace talweg::roots {

double scattered(Index k) {
  auto bits = static_cast<std::uint64_t>(k + 1) * 0x9E3779B97F4A7C15u;
  bits = (bits ^ (bits >> 31)) * 0xBF58476D1CE4E5B9u;
  return static_cast<double>(static_cast<std::int64_t>(bits >> 11)) * 0x1p-52 - 1;
}

// Back the way the search came, or else away from zero: there the function is likely to be defined.
Vector Diagnosis::direction() const {
  Vector direction(sizes_.size());
  for (Index j = 0; j < direction.size(); ++j) {
    const double way = origin_[j] != at_.x[j] ? origin_[j] - at_.x[j] : at_.x[j];
    direction[j] = (way < 0 ? -1 : 1) * sizes_[j] * (1 + 0.5 * scattered(j));
  }
  return direction;
}

Vector Diagnosis::values_at(const Vector& step) const {
  Vector values;
  function_.values(at_.x + step, values);
  return values;
}

double Diagnosis::distance_to_root(double reach) const {
  Vector moved = values_at(reach * direction());
  if (!moved.allFinite()) moved = values_at(-reach * direction());
  if ((moved.array() == 0).all() && (at_.values.array() == 0).all()) return not_a_number;
  double distance = 0;
  for (Index i = 0; i < moved.size(); ++i) {
    if (at_.values[i] == 0) continue;
    if (!std::isfinite(moved[i])) return infinity;
    distance = std::max(distance, reach * std::abs(at_.values[i] / (moved[i] - at_.values[i])));
  }
  return distance;
}

bool Diagnosis::at_pole() const {
  const auto falls = [&](double reach) -> Eigen::Array<bool, Eigen::Dynamic, 1> {
    return values_at(reach * direction()).array().abs() < 1e-3 * at_.values.array().abs();
  };
  const auto ahead = falls(1e-4);
  return ahead.any() && (ahead && falls(-1e-4)).any();
}

bool Diagnosis::within_noise(Vector terms, const Vector& first_weights) const {
  const Vector along = direction();
  // Near a multiple root the Jacobian vanishes, and only a longer probe shows the equation's size.
  const Vector ahead = values_at(0.01 * along), behind = values_at(-0.01 * along);
  Vector scale = (ahead - at_.values).cwiseAbs();
  double residual = 0;
  for (Index i = 0; i < scale.size(); ++i) {
    // At a large coordinate, a smooth function can vary between the samples as noise does. Unlike
    // one with a root, it then keeps its sign, and hardly grows or else overflows.
    const double value = at_.values[i], further = std::max(ahead[i] / value, behind[i] / value);
    const bool one_sign = value != 0 && ahead[i] / value > 0 && behind[i] / value > 0;
    if (one_sign && (further < 10 || (std::isinf(ahead[i]) && std::isinf(behind[i]))) &&
        std::abs(value) > 100 * epsilon * terms[i]) {
      return false;
    }
    // A difference quotient across a jump overstates the terms without limit.
    terms[i] = std::fmin(terms[i], 1e6 * scale[i]);
    scale[i] = std::max({terms[i], std::isfinite(scale[i]) ? scale[i] : 0, 1e-300});
    residual = std::max(residual, std::abs(at_.values[i]) / scale[i]);
  }
  // A jump looks like noise too, but only from one side.
  return residual <= 1e-2 && noise_explains(along, scale, terms, first_weights) &&
         noise_explains(-along, scale, terms, first_weights);
}

// High differences of close values are blind to a smooth function, and leave its noise (Moré &
// Wild, SIAM J. Sci. Comput. 33, 2011).
bool Diagnosis::noise_explains(const Vector& along, const Vector& scale, const Vector& terms,
                               const Vector& first_weights) const {
  constexpr int points = 10, order = 6;
  constexpr double variance_gain = 924;  // 12 choose 6
  // The second spacing shows the steps of values that are rounded coarsely.
  for (const double spacing : {1.37e-6, 1.37e-4}) {
    Matrix table(scale.size(), points);
    for (int k = 0; k < points; ++k) table.col(k) = values_at((k + 1) * spacing * along);
    if (!table.allFinite()) return false;
    const bool stepped = table.col(0) == table.col(1) || table.col(1) == table.col(2);
    for (int pass = 1; pass <= order; ++pass) {
      for (int k = 0; k + pass < points; ++k) table.col(k) = table.col(k + 1) - table.col(k);
    }
    Vector noise(scale.size());
    for (Index i = 0; i < scale.size(); ++i) {
      double squares = 0;
      for (int k = 0; k + order < points; ++k) squares += std::pow(table(i, k) / scale[i], 2);
      noise[i] = std::sqrt(squares / (variance_gain * (points - order)));
    }
    // Noise above mere rounding in one equation keeps the others from being solved any better.
    // But one whose variables have all but vanished has no scale left to judge that by.
    const auto shrinkage = scale.cwiseProduct(first_weights).array().min(1);
    const double most = function_.derivatives() == Source::exact ? 1e-8 : 1e-3;
    const double shared =
        (noise.array() * shrinkage > 1e-13 && noise.array() < most).select(noise, 0).maxCoeff();
    if ((at_.values.array().abs() <=
         10 * noise.array().max(shared) * scale.array() + 100 * epsilon * terms.array())
            .all())
      return true;
    if (!stepped) break;
  }
  return false;
}

Verdict Diagnosis::explain_stall(const Matrix& jacobian, Source source, const Vector& rows) const {
  const double norm = at_.values.stableNorm();
  const Vector residuals = rows.cwiseProduct(at_.values);
  const Vector gradient = transpose_times(jacobian, rows.cwiseProduct(residuals));
  const Vector pull = gradient.cwiseProduct(sizes_);
  const auto change = [&](const Vector& step) -> Vector {
    return rows.cwiseProduct(values_at(step) - at_.values);
  };

  if (source == Source::user) {
    const Vector step = 1e-5 * direction();
    const Vector claimed = rows.cwiseProduct(times(jacobian, step));
    const Vector ahead = change(step), behind = change(-step), found = 0.5 * (ahead - behind);
    const double error = (claimed - found).norm();
    if (error > 1e-2 * found.norm() + (ahead + behind).norm() + 1e-12 * residuals.norm()) {
      return {
          Reason::wrong_derivative,
          formatted("The Jacobian disagrees with the function by %.2g%%, and no step lowers the "
                    "residual of %.3g. Check it, and whether it is transposed, or leave it out.",
                    100 * error / std::max(found.norm(), claimed.norm()), norm)};
    }
  }
  if (pull.norm() > 1e-3 * residuals.squaredNorm()) {
    const Vector downhill = -1e-6 * sizes_.cwiseProduct(pull) / pull.norm();
    const Vector close = change(downhill), further = change(10 * downhill);
    if (!close.allFinite() || !further.allFinite()) {
      return {Reason::not_finite,
              formatted("The residual is %.3g, and falls only towards points where the function is "
                        "not finite. There may be no root in its domain; try another start.",
                        norm)};
    }
    if (close.norm() > 0.5 * further.norm() && close.norm() > 1e-3 * residuals.norm()) {
      return {Reason::not_a_root,
              formatted("The function jumps here, and leaves a residual of %.3g. If there is a "
                        "root, it lies elsewhere; try another start.",
                        norm)};
    }
  }
  if ((jacobian.array() == 0).all() && change(1e-3 * direction()).isZero(0)) {
    return {Reason::zero_derivative,
            formatted("The function is flat here, with a residual of %.3g. Start where it varies.",
                      norm)};
  }
  if (pull.norm() <= residuals.squaredNorm()) {
    return {Reason::not_a_root,
            formatted("The iteration is not making good progress: the residual has a local minimum "
                      "of about %.3g here, which is not a root. Try another start.",
                      norm)};
  }
  return {Reason::stalled,
          formatted("The iteration is not making good progress, with a residual of %.3g. The "
                    "Jacobian may be singular or the function not smooth; try another start.",
                    norm)};
}

}  // namespace talweg::roots
