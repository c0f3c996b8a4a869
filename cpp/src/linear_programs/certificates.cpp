#include "certificates.hpp"

namespace talweg::simplex {
namespace {

// A sum counts as zero if changing its terms by this fraction makes it so.
constexpr double backward_error = 1e-10;

// What solving for numbers of this scaled size leaves in place of a zero.
double noise_beside(double largest) { return std::min(1e-9, 1e-14 * largest); }

void record(Violation& violation, double amount, double magnitude, double unit, double tolerance,
            double noise) {
  if (amount <= 0) return;
  const double rounding = backward_error * magnitude + noise;
  violation.largest = std::max(violation.largest, amount);
  violation.tight &= amount <= rounding + tolerance * std::min(1.0, magnitude);
  violation.acceptable &= amount <= rounding + tolerance * std::min(1.0, std::max(magnitude, unit));
  if (!std::isfinite(amount)) violation = {unbounded, false, false};
}

}  // namespace

Violation Checker::feasibility(Values& x, const Values& y, double tolerance,
                               Values& activities) const {
  const int m = program.rows(), n = program.columns();
  double largest = 0;
  for (int j = 0; j < n; ++j) {
    if (!std::isfinite(x[j])) return {unbounded, false, false};
    x[j] = std::clamp(x[j], limits.lower[j], limits.upper[j]) + 0.0;
    largest = std::max(largest, std::fabs(x[j]) * units.inverse[j]);
  }
  const double noise = noise_beside(largest);
  Values magnitudes(m);
  activities.resize(m);
  const auto measure = [&] {
    simplex_routines().multiply(view(program), x.data(), activities.data(), magnitudes.data());
    Violation violation;
    for (int i = 0, k = n; i < m; ++i, ++k) {
      const double multiplier = y.empty() ? 0 : y[i];
      const double lower = multiplier < 0 ? limits.upper[k] : limits.lower[k];
      const double upper = multiplier > 0 ? limits.lower[k] : limits.upper[k];
      record(violation, std::max(lower - activities[i], activities[i] - upper), magnitudes[i],
             units.of[k], tolerance, std::min(noise * units.of[k], tolerance));
    }
    return violation;
  };
  if (const Violation violation = measure(); violation.acceptable) return violation;
  // Beside very large numbers, what should be zero can exceed the tolerance.
  for (int j = 0; j < n; ++j) {
    const double nearest_to_zero = std::clamp(0.0, limits.lower[j], limits.upper[j]);
    if (std::fabs(x[j] - nearest_to_zero) <= noise * units.of[j]) x[j] = nearest_to_zero;
  }
  return measure();
}

Violation Checker::optimality(const Values& x, const Values& y, double tolerance,
                              Values& reduced_costs) const {
  const int m = program.rows(), n = program.columns();
  double largest = 0;
  for (int i = 0; i < m; ++i) {
    largest = std::max(largest, std::fabs(y[i]) * units.of[n + i] / units.cost);
  }
  Values magnitudes(n);
  reduced_costs.resize(n);
  simplex_routines().multiply_transposed(view(program), y.data(), reduced_costs.data(),
                                         magnitudes.data());
  Violation violation;
  for (int j = 0; j < n; ++j) {
    const double d = reduced_costs[j] = program.cost[j] - reduced_costs[j];
    if ((d > 0 && x[j] == limits.lower[j]) || (d < 0 && x[j] == limits.upper[j])) continue;
    const double unit = units.cost * units.inverse[j];
    const double magnitude = std::fabs(program.cost[j]) + magnitudes[j];
    const double noise = noise_beside(largest) * unit;
    record(violation, std::fabs(d), magnitude, unit, tolerance, noise);
    // In an ill-conditioned program, even a slight slope can run a long way.
    violation.tight &= std::fabs(d) <= 1e-13 * magnitude + noise;
    reduced_costs[j] = 0;
  }
  return violation;
}

Sum Checker::lagrangian_bound(double weight, Values& y, double floor) const {
  const int m = program.rows(), n = program.columns();
  const auto cheapest = [&](int k, double slope) {
    return slope > 0 ? limits.lower[k] : limits.upper[k];
  };
  Sum bound;
  double size = weight * units.cost;
  for (int i = 0; i < m; ++i) {
    const double side = cheapest(n + i, y[i]);
    if (std::isinf(side)) y[i] = 0;
    if (y[i] != 0) bound.add(y[i] * side);
    if (weight == 0) size = std::max(size, std::fabs(y[i]) * units.of[n + i]);
  }
  Values products(n), magnitudes(n);
  simplex_routines().multiply_transposed(view(program), y.data(), products.data(),
                                         magnitudes.data());
  for (int j = 0; j < n; ++j) {
    const double cost = weight * program.cost[j], d = cost - products[j];
    const double magnitude = std::fabs(cost) + magnitudes[j], side = cheapest(j, d);
    if (std::fabs(d) <= 1e-14 * magnitude) continue;
    if (std::isfinite(side)) {
      bound.value += d * side;
      bound.magnitude += magnitude * std::fabs(side);
    } else if (!(std::fabs(d) <= backward_error * magnitude + floor * size * units.inverse[j])) {
      return {-unbounded, 0};
    }
  }
  return bound;
}

bool Checker::is_descent_ray(Values& ray, double floor) const {
  const int m = program.rows(), n = program.columns();
  const auto is_blocked = [&](int k, double rate) {
    return std::isfinite(rate > 0 ? limits.upper[k] : limits.lower[k]);
  };
  Sum slope;
  double size = 0;
  for (int j = 0; j < n; ++j) {
    if (is_blocked(j, ray[j])) ray[j] = 0;
    slope.add(program.cost[j] * ray[j]);
    size = std::max(size, std::fabs(ray[j]) * units.inverse[j]);
  }
  Values rates(m), magnitudes(m);
  simplex_routines().multiply(view(program), ray.data(), rates.data(), magnitudes.data());
  for (int i = 0; i < m; ++i) {
    const double allowed = backward_error * magnitudes[i] + floor * size * units.of[n + i];
    if (is_blocked(n + i, rates[i]) && !(std::fabs(rates[i]) <= allowed)) return false;
  }
  return slope.value < -backward_error * slope.magnitude;
}

}  // namespace talweg::simplex
