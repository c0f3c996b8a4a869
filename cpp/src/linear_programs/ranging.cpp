#include "ranging.hpp"

namespace talweg::simplex {
namespace {

constexpr double smallest_entry = 1e-11;

// The changes t that a set of conditions allows; always contains zero.
struct Interval {
  double low = -unbounded, high = unbounded;

  // Requires slack + rate t >= 0.
  void require(double slack, double rate) {
    const double limit = -std::max(slack, 0.0) / rate;
    rate > 0 ? low = std::max(low, limit) : high = std::min(high, limit);
  }
  void append_to(Values& ranges, double center) const {
    ranges.push_back(center + low);
    ranges.push_back(center + high);
  }
};

// The change of the basic variable of row i per unit of the nonbasic variable of column j.
double rate_of(const DenseTableau& tableau, int i, int j) {
  const double entry = tableau.column(j)[i];
  if (std::fabs(entry) < smallest_entry) return 0;
  return entry * tableau.units().of[tableau.basic(i)] *
         tableau.units().inverse[tableau.nonbasic(j)];
}

}  // namespace

Values cost_ranges(const Simplex& optimal) {
  const DenseTableau& tableau = optimal.tableau();
  const Limits& limits = optimal.limits();
  Values ranges;
  for (int j = 0; j < tableau.columns(); ++j) {
    Interval change;
    const auto keep_sign = [&](int k, double rate) {
      if (rate == 0) return;
      if (optimal.value(k) < limits.upper[k]) change.require(optimal.reduced_cost(k), rate);
      if (optimal.value(k) > limits.lower[k]) change.require(-optimal.reduced_cost(k), -rate);
    };
    if (tableau.is_basic(j)) {
      poll_interrupt();
      for (int q = 0; q < tableau.columns(); ++q) {
        keep_sign(tableau.nonbasic(q), rate_of(tableau, tableau.row_of(j), q));
      }
    } else {
      keep_sign(j, 1);
    }
    change.append_to(ranges, tableau.program().cost[j]);
  }
  return ranges;
}

Values side_ranges(const Simplex& optimal) {
  const DenseTableau& tableau = optimal.tableau();
  const Limits& limits = optimal.limits();
  Values ranges;
  for (int k = tableau.columns(); k < tableau.columns() + tableau.rows(); ++k) {
    const double lower = limits.lower[k], upper = limits.upper[k], activity = optimal.value(k);
    if (tableau.is_basic(k) || (activity != lower && activity != upper)) {
      const bool has_upper = upper < unbounded;
      ranges.push_back(has_upper ? activity : -unbounded);
      ranges.push_back(lower == upper || (!has_upper && lower > -unbounded) ? activity : unbounded);
      continue;
    }
    poll_interrupt();
    Interval change;
    if (lower < upper) change.require(upper - lower, activity == upper ? 1 : -1);
    for (int i = 0; i < tableau.rows(); ++i) {
      const double rate = rate_of(tableau, i, tableau.column_of(k));
      if (rate == 0) continue;
      const int basic = tableau.basic(i);
      change.require(optimal.value(basic) - limits.lower[basic], rate);
      change.require(limits.upper[basic] - optimal.value(basic), -rate);
    }
    change.append_to(ranges, activity);
  }
  return ranges;
}

}  // namespace talweg::simplex
