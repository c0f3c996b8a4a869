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

bool is_empty(const LinearProgram& program, int j) {
  return program.matrix.starts[j] == program.matrix.starts[j + 1];
}

// Finds for each variable a factor that brings the matrix's entries near one.
class Balancing {
 public:
  explicit Balancing(const LinearProgram& program)
      : program_(program), m_(program.rows()), n_(program.columns()), row_lengths_(m_) {
    const SparseColumns& a = program.matrix;
    for (int j = 0; j < n_; ++j) {
      if (a.starts[j + 1] - a.starts[j] == m_) {
        ++full_columns_;
      } else {
        for (int k = a.starts[j]; k < a.starts[j + 1]; ++k) ++row_lengths_[a.rows[k]];
      }
    }
    for (double& length : row_lengths_) length += full_columns_;
  }

  // Geometric means undo any choice of units. But entries that are small in any units, like the
  // high powers of a polynomial, mislead them, and then the largest entries are the better guide.
  Values inverse_units(Scaling scaling) {
    Values geometric = from_row_sizes(geometric_row_sizes());
    const double quality = mean_log(geometric);
    const bool wants_first = scaling == Scaling::first_choice;
    if (wants_first && quality > -3) return geometric;

    Values factors(n_, 1);
    Values largest = from_row_sizes(row_maxima(program_, factors));
    simplex_routines().column_maxima(view(program_), Values(m_, 1).data(), factors.data());
    for (double& factor : factors) factor = 1 / nearest_power_of_two(factor);
    Values columns_first = from_row_sizes(row_maxima(program_, factors));
    if (mean_log(columns_first) > mean_log(largest)) largest = std::move(columns_first);
    const bool geometric_is_first = quality > -3 || quality > mean_log(largest) - 1;
    return geometric_is_first == wants_first ? geometric : largest;
  }

 private:
  // Minimizes the sum of the squared logarithms of the scaled entries (Curtis and Reid, 1972), here
  // by alternating between rows and columns.
  Values geometric_row_sizes() {
    Values logs(m_), sums(m_), scratch(m_);
    for (int pass = 0; pass < 40; ++pass) {
      poll_interrupt();
      const double total =
          simplex_routines().balance(view(program_), logs.data(), sums.data(), scratch.data());
      if (pass == 0) sum_of_logs_ = total;
      double change = 0;
      for (int i = 0; i < m_; ++i) {
        const double step = sums[i] / std::max(1.0, row_lengths_[i]);
        logs[i] += step;
        change = std::max(change, std::fabs(step));
      }
      if (change < 0.2 || full_columns_ == n_) break;
    }
    for (double& entry : logs) entry = std::exp2(entry);
    return logs;
  }

  // Gives each column a largest entry of one.
  Values from_row_sizes(const Values& sizes) const {
    Values inverse(n_ + m_);
    for (int i = 0; i < m_; ++i) {
      inverse[n_ + i] = row_lengths_[i] > 0 ? 1 / nearest_power_of_two(sizes[i]) : 1;
    }
    simplex_routines().column_maxima(view(program_), inverse.data() + n_, inverse.data());
    for (int j = 0; j < n_; ++j) {
      inverse[j] = is_empty(program_, j) ? 1 : nearest_power_of_two(inverse[j]);
    }
    return inverse;
  }

  // Of the scaled entries, none of which is much above one: so the higher, the better.
  double mean_log(const Values& inverse) const {
    const std::vector<int>& starts = program_.matrix.starts;
    double sum = sum_of_logs_;
    for (int j = 0; j < n_; ++j) sum -= 1.0 * (starts[j + 1] - starts[j]) * std::ilogb(inverse[j]);
    for (int i = 0; i < m_; ++i) sum += row_lengths_[i] * std::ilogb(inverse[n_ + i]);
    return sum / std::max(1, starts.back());
  }

  const LinearProgram& program_;
  int m_, n_, full_columns_ = 0;
  Values row_lengths_;
  double sum_of_logs_ = 0;
};

// The usual size of some numbers, once scaled: the lower quartile, because bounds and costs that
// stand for "very large" are common. Numbers that are only rounding residue do not count.
class TypicalSize {
 public:
  explicit TypicalSize(int capacity) { sizes_.reserve(capacity); }

  void note(double value, double factor) {
    const double size = std::fabs(value);
    if (size == 0 || size == unbounded) return;
    largest_ = std::max(largest_, size);
    (size < 1e-14 ? tiny_ : sizes_).push_back(size * factor);
  }

  double value() {
    if (largest_ < 1e-3) sizes_.insert(sizes_.end(), tiny_.begin(), tiny_.end());
    if (sizes_.empty()) return 1;
    const auto quartile = sizes_.begin() + sizes_.size() / 4;
    std::nth_element(sizes_.begin(), quartile, sizes_.end());
    return nearest_power_of_two(*quartile);
  }

 private:
  Values sizes_, tiny_;
  double largest_ = 0;
};

}  // namespace

Values row_maxima(const LinearProgram& program, const Values& column_factors) {
  Values sizes(program.rows());
  const SparseColumns& a = program.matrix;
  for (int j = 0; j < program.columns(); ++j) {
    for (int k = a.starts[j]; k < a.starts[j + 1]; ++k) {
      sizes[a.rows[k]] = std::max(sizes[a.rows[k]], std::fabs(a.values[k]) * column_factors[j]);
    }
  }
  return sizes;
}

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
  Units units{Values(n + m), Balancing(program).inverse_units(scaling)};

  // The matrix leaves one common factor open, which the bounds settle.
  TypicalSize bounds(n + m), costs(n);
  for (int k = 0; k < n + m; ++k) {
    if (k < n && is_empty(program, k)) continue;
    bounds.note(k < n ? program.lower[k] : program.row_lower[k - n], units.inverse[k]);
    bounds.note(k < n ? program.upper[k] : program.row_upper[k - n], units.inverse[k]);
  }
  const double common = bounds.value();
  for (int k = 0; k < n + m; ++k) units.of[k] = common / units.inverse[k];

  for (int j = 0; j < n; ++j) {
    if (!is_empty(program, j)) costs.note(program.cost[j], units.of[j]);
  }
  units.cost = costs.value();
  for (int j = 0; j < n; ++j) {
    if (is_empty(program, j) && program.cost[j] != 0) {
      units.of[j] = nearest_power_of_two(units.cost / std::fabs(program.cost[j]));
    }
  }
  for (int k = 0; k < n + m; ++k) units.inverse[k] = 1 / units.of[k];
  return units;
}

}  // namespace talweg::simplex
