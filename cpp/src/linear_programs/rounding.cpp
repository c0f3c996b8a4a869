#include "rounding.hpp"

#include <functional>

namespace talweg::simplex {
namespace {

constexpr double least_depth = 1e-4, least_fraction = 0.01, off_bound = 1e-6;

bool is_whole(double value) { return value == std::floor(value); }

double rounded_coefficient(double a, double side_fraction) {
  const double whole = std::floor(a + 1e-12);
  return whole + std::max(0.0, a - whole - side_fraction) / (1 - side_fraction);
}

}  // namespace

Rounding::Rounding(const Simplex& optimal, const SparseColumns& by_rows, int model_rows)
    : program_(optimal.tableau().program()),
      limits_(optimal.limits()),
      by_rows_(by_rows),
      n_(program_.columns()),
      is_variable_bound_(program_.rows()),
      sum_(n_ + program_.rows()) {
  for (int k = 0; k < n_ + program_.rows(); ++k) {
    const double value = optimal.value(k), lower = limits_.lower[k], upper = limits_.upper[k];
    values_.push_back(value);
    below_.push_back({-1, 0, lower, value - lower});
    above_.push_back({-1, 0, upper, upper - value});
    bool integer = k < n_ ? program_.is_integer(k) : is_whole(lower) && is_whole(upper);
    if (k >= n_) {
      for (int e = by_rows.starts[k - n_]; integer && e < by_rows.starts[k - n_ + 1]; ++e) {
        integer = program_.is_integer(by_rows.rows[e]) && is_whole(by_rows.values[e]);
      }
    }
    is_integer_.push_back(integer);
  }
  for (int i = 0; i < model_rows; ++i) note_variable_bounds(i);
}

void Rounding::note_variable_bounds(int row) {
  int first = by_rows_.starts[row], second = first + 1;
  if (by_rows_.starts[row + 1] != first + 2) return;
  if (is_integer_[by_rows_.rows[first]]) std::swap(first, second);
  const int j = by_rows_.rows[first], integer = by_rows_.rows[second];
  if (is_integer_[j] || !is_integer_[integer]) return;
  is_variable_bound_[row] = true;
  const double a = by_rows_.values[first];
  for (const double sign : {1.0, -1.0}) {
    const double side = sign > 0 ? limits_.upper[n_ + row] : limits_.lower[n_ + row];
    if (std::isinf(side)) continue;
    Bound bound{integer, -by_rows_.values[second] / a, side / a};
    const double direction = sign * a > 0 ? -1 : 1;
    bound.distance = direction * (values_[j] - bound.slope * values_[integer] - bound.offset);
    Bound& nearest = (direction > 0 ? below_ : above_)[j];
    if (bound.distance <= nearest.distance + 1e-9) nearest = bound;
  }
}

double Rounding::distance_to_bounds(int k) const {
  return std::min(below_[k].distance, above_[k].distance);
}

// Measures each variable from its nearest bound. Continuous terms that are positive can be dropped.
bool Rounding::shift(const std::vector<Term>& equation, double sign, bool from_tableau) {
  sum_.clear();
  integers_.clear();
  continuous_.clear();
  side_ = {};
  for (const auto& [k, coefficient] : equation) {
    const double a = sign * coefficient;
    if (a == 0) continue;
    if (limits_.lower[k] == limits_.upper[k]) {
      side_.add(-a * limits_.lower[k]);
      continue;
    }
    if (is_integer_[k] && (k < n_ || from_tableau)) {
      sum_.add(k, a);
      continue;
    }
    // A row of the tableau speaks of the constant bounds at which its variables rest.
    const Bound below =
        from_tableau ? Bound{-1, 0, limits_.lower[k], values_[k] - limits_.lower[k]} : below_[k];
    const Bound above =
        from_tableau ? Bound{-1, 0, limits_.upper[k], limits_.upper[k] - values_[k]} : above_[k];
    const bool tied = std::fabs(below.distance - above.distance) <= 1e-9;
    const double direction = (tied ? a > 0 : below.distance < above.distance) ? 1 : -1;
    const Bound& bound = direction > 0 ? below : above;
    if (bound.distance == unbounded) return false;
    side_.add(-a * bound.offset);
    if (bound.integer >= 0) sum_.add(bound.integer, a * bound.slope);
    if (a * direction < 0) continuous_.push_back({k, direction, a * direction, bound});
  }
  for (const auto& [k, a] : sum_.terms()) {
    if (a == 0) continue;
    const double direction = below_[k].distance <= above_[k].distance ? 1 : -1;
    const Bound& bound = direction > 0 ? below_[k] : above_[k];
    if (bound.distance == unbounded) return false;
    side_.add(-a * bound.offset);
    integers_.push_back({k, direction, a * direction, bound});
  }
  return !integers_.empty();
}

// Measures an integer from its other bound, which must be finite.
void Rounding::complement(Shifted& term) {
  const int k = term.variable;
  side_.add(-term.coefficient * (limits_.upper[k] - limits_.lower[k]));
  term = {k, -term.direction, -term.coefficient, term.direction > 0 ? above_[k] : below_[k]};
}

double Rounding::depth_at(double scale) const {
  const double side = side_.value / scale, fraction = side - std::floor(side);
  if (fraction < least_fraction || fraction > 1 - least_fraction) return 0;
  if (side_.magnitude > 1e7 * scale) return 0;
  double excess = -std::floor(side), squares = 1e-30;
  const auto add = [&](double coefficient, const Shifted& term) {
    excess += coefficient * term.bound.distance;
    squares += coefficient * coefficient;
  };
  for (const Shifted& term : integers_) {
    add(rounded_coefficient(term.coefficient / scale, fraction), term);
  }
  for (const Shifted& term : continuous_) add(term.coefficient / scale / (1 - fraction), term);
  return excess / std::sqrt(squares);
}

std::optional<Cut> Rounding::rounded(double scale) {
  if (!(depth_at(scale) > 0)) return {};
  const double side = side_.value / scale, fraction = side - std::floor(side);
  for (Shifted& term : integers_) {
    term.coefficient = rounded_coefficient(term.coefficient / scale, fraction);
  }
  for (Shifted& term : continuous_) term.coefficient /= scale * (1 - fraction);
  side_ = {std::floor(side), std::fabs(side)};
  return unshifted();
}

std::optional<Cut> Rounding::plain(const std::vector<Term>& equation) {
  return shift(equation, 1, true) ? rounded(1) : std::nullopt;
}

std::optional<Cut> Rounding::searched(const std::vector<Term>& equation, double sign) {
  if (!shift(equation, sign, false)) return {};
  double best_scale = 0, best_depth = 0;
  const auto attempt = [&](double scale) {
    const double depth = depth_at(scale);
    if (!(depth > best_depth * (1 + 1e-9))) return false;
    best_scale = scale;
    best_depth = depth;
    return true;
  };
  std::vector<Shifted*> inside;
  for (Shifted& term : integers_) {
    if (term.bound.distance > off_bound && inside.size() < 12) inside.push_back(&term);
  }
  for (const Shifted* term : inside) attempt(std::fabs(term->coefficient));
  if (best_scale == 0) return {};
  const double first_scale = best_scale;
  for (const double divisor : {2, 4, 8}) attempt(first_scale / divisor);
  for (Shifted* term : inside) {
    if (!(limits_.upper[term->variable] - limits_.lower[term->variable] < 1e6)) continue;
    complement(*term);
    if (!attempt(best_scale)) complement(*term);
  }
  return rounded(best_scale);
}

// The lifting is that of Letchford and Souli (2019): the cover's large weights are capped so that
// all sum to the capacity, and any item counts as many of the capped ones as it outweighs.
std::optional<Cut> Rounding::cover(const std::vector<Term>& equation, double sign) {
  if (!shift(equation, sign, false) || !continuous_.empty()) return {};
  for (Shifted& term : integers_) {
    if (limits_.upper[term.variable] - limits_.lower[term.variable] != 1) return {};
    if (term.coefficient < 0) complement(term);
  }
  const double margin = 1e-9 * side_.magnitude, capacity = side_.value + margin;
  if (!(side_.value > 1e3 * margin)) return {};
  std::ranges::sort(integers_, std::greater(), [](const Shifted& term) {
    return std::pair(std::round(1e6 * term.bound.distance), term.coefficient);
  });
  Values weights;
  double total = 0;
  for (const Shifted& term : integers_) {
    if (total > capacity + margin || term.bound.distance <= off_bound) break;
    weights.push_back(term.coefficient);
    total += term.coefficient;
  }
  if (total <= capacity + margin) return {};

  std::ranges::sort(weights, std::greater());
  double cap = 0;
  for (std::size_t capped = 1; capped <= weights.size(); ++capped) {
    total -= weights[capped - 1];
    cap = (capacity - total) / static_cast<double>(capped);
    if (capped == weights.size() || cap >= weights[capped]) break;
  }
  total = 0;
  for (double& weight : weights) weight = total += std::min(weight, cap);
  for (std::size_t k = 0; k < integers_.size(); ++k) {
    double& a = integers_[k].coefficient;
    const auto outweighed = std::ranges::lower_bound(weights, a - 1e-3 * margin) - weights.begin();
    a = std::max<double>(k < weights.size(), static_cast<double>(outweighed));
  }
  side_ = {};
  side_.add(static_cast<double>(weights.size()) - 1);
  return unshifted();
}

// Writes the inequality at hand in the structural variables.
std::optional<Cut> Rounding::unshifted() {
  sum_.clear();
  for (const auto* terms : {&integers_, &continuous_}) {
    for (const auto& [k, direction, coefficient, bound] : *terms) {
      const double a = direction * coefficient;
      if (a == 0) continue;
      side_.add(a * bound.offset);
      if (bound.integer >= 0) sum_.add(bound.integer, -a * bound.slope);
      if (k < n_) {
        sum_.add(k, a);
        continue;
      }
      for (int e = by_rows_.starts[k - n_]; e < by_rows_.starts[k - n_ + 1]; ++e) {
        sum_.add(by_rows_.rows[e], a * by_rows_.values[e]);
      }
    }
  }
  return cleaned(side_);
}

// Small coefficients would make later pivots small, so their variables' bounds stand in for them.
std::optional<Cut> Rounding::cleaned(Sum upper) const {
  double largest = 0, squares = 0, activity = 0;
  for (const Term& term : sum_.terms()) largest = std::max(largest, std::fabs(term.coefficient));
  Cut cut;
  for (const auto& [j, a] : sum_.terms()) {
    if (a == 0) continue;
    if (std::fabs(a) < 1e-6 * largest || limits_.lower[j] == limits_.upper[j]) {
      upper.add(-a * (a > 0 ? limits_.lower[j] : limits_.upper[j]));
    } else {
      cut.terms.push_back({j, a});
      squares += a * a;
      activity += a * values_[j];
    }
  }
  if (cut.terms.empty() || largest < 1e-6 || !(upper.magnitude < 1e7 * largest)) return {};
  const double length = std::sqrt(squares);
  cut.depth = (activity - upper.value) / length;
  if (!(cut.depth > least_depth)) return {};
  cut.upper = std::fabs(upper.value) > 1e-13 * upper.magnitude ? upper.value / length : 0;
  for (Term& term : cut.terms) term.coefficient /= length;
  return cut;
}

}  // namespace talweg::simplex
