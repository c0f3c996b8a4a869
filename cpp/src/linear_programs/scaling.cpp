#include "scaling.hpp"

#include "talweg/core/interrupt.hpp"

namespace talweg::simplex {
namespace {

// Far enough inside the range of doubles that products of units are finite.
constexpr double smallest_unit = 0x1p-300, largest_unit = 0x1p300;

double nearest_power_of_two(double value) {
  return std::ldexp(1.0,
                    std::ilogb(std::clamp(value * std::sqrt(2.0), smallest_unit, largest_unit)));
}

// Minimizes the sum of the squared logarithms of the scaled entries (Curtis and Reid, 1972), here
// by alternating between rows and columns.
Values geometric_row_sizes(const LinearProgram& program) {
  const int m = program.rows(), n = program.columns();
  const SparseColumns& a = program.matrix;
  Values logs(m), sums(m), scratch(m), counts(m);
  int full_columns = 0;
  for (int j = 0; j < n; ++j) {
    if (a.starts[j + 1] - a.starts[j] == m) {
      ++full_columns;
    } else {
      for (int k = a.starts[j]; k < a.starts[j + 1]; ++k) ++counts[a.rows[k]];
    }
  }
  for (int pass = 0; pass < 40; ++pass) {
    poll_interrupt();
    simplex_routines().balance(view(program), logs.data(), sums.data(), scratch.data());
    double change = 0;
    for (int i = 0; i < m; ++i) {
      const double step = sums[i] / std::max(1.0, counts[i] + full_columns);
      logs[i] += step;
      change = std::max(change, std::fabs(step));
    }
    if (change < 0.2 || full_columns == n) break;
  }
  for (double& entry : logs) entry = std::exp2(entry);
  return logs;
}

Values largest_row_sizes(const LinearProgram& program) {
  Values sizes(program.rows());
  const SparseColumns& a = program.matrix;
  for (std::size_t k = 0; k < a.rows.size(); ++k) {
    sizes[a.rows[k]] = std::max(sizes[a.rows[k]], std::fabs(a.values[k]));
  }
  for (double& size : sizes) size = size > 0 ? size : 1;
  return sizes;
}

// The lower quartile, because bounds and costs that stand for "very large" are common.
double typical(Values& sizes) {
  if (sizes.empty()) return 1;
  const auto quartile = sizes.begin() + sizes.size() / 4;
  std::nth_element(sizes.begin(), quartile, sizes.end());
  return nearest_power_of_two(*quartile);
}

}  // namespace

Limits limits_of(const LinearProgram& program) {
  const auto joined = [](const Values& first, const Values& second) {
    Values all(first.size() + second.size());
    std::copy(second.begin(), second.end(), std::copy(first.begin(), first.end(), all.begin()));
    return all;
  };
  return {joined(program.lower, program.row_lower), joined(program.upper, program.row_upper)};
}

Units choose_units(const LinearProgram& program, Scaling scaling) {
  const int m = program.rows(), n = program.columns();
  Units units{Values(n + m), Values(n + m)};
  Values sizes =
      scaling == Scaling::geometric ? geometric_row_sizes(program) : largest_row_sizes(program);
  for (int i = 0; i < m; ++i) units.inverse[n + i] = 1 / nearest_power_of_two(sizes[i]);
  simplex_routines().column_maxima(view(program), units.inverse.data() + n, units.inverse.data());
  const auto is_empty = [&](int j) {
    return program.matrix.starts[j] == program.matrix.starts[j + 1];
  };
  for (int j = 0; j < n; ++j) {
    units.inverse[j] = is_empty(j) ? 1 : nearest_power_of_two(units.inverse[j]);
  }

  // The matrix leaves one common factor open, which the bounds settle.
  sizes.clear();
  sizes.reserve(n + m);
  const auto note = [&](double value) {
    if (value != 0 && std::isfinite(value)) sizes.push_back(std::fabs(value));
  };
  for (int k = 0; k < n + m; ++k) {
    if (k < n && is_empty(k)) continue;
    note((k < n ? program.lower[k] : program.row_lower[k - n]) * units.inverse[k]);
    note((k < n ? program.upper[k] : program.row_upper[k - n]) * units.inverse[k]);
  }
  const double common = typical(sizes);
  for (int k = 0; k < n + m; ++k) units.of[k] = common / units.inverse[k];

  sizes.clear();
  for (int j = 0; j < n; ++j) {
    if (!is_empty(j)) note(program.cost[j] * units.of[j]);
  }
  units.cost = typical(sizes);
  for (int j = 0; j < n; ++j) {
    if (is_empty(j) && program.cost[j] != 0) {
      units.of[j] = nearest_power_of_two(units.cost / std::fabs(program.cost[j]));
    }
  }
  for (int k = 0; k < n + m; ++k) units.inverse[k] = 1 / units.of[k];
  return units;
}

}  // namespace talweg::simplex
