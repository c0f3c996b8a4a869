// The reductions are those of Savelsbergh (1994) and Achterberg (2007, chapter 10).
#include "presolve.hpp"

#include <numeric>

#include "propagation.hpp"
#include "talweg/core/interrupt.hpp"

namespace talweg::simplex {
namespace {

struct Row {
  std::vector<int> columns;
  Values values;
  double lower, upper;
};

// A variable that neither the cost nor any row holds back goes to its bound.
void fix_dominated(const LinearProgram& program, Limits& box) {
  const SparseColumns& a = program.matrix;
  for (int j = 0; j < program.columns(); ++j) {
    bool free_to_fall = program.cost[j] >= 0, free_to_rise = program.cost[j] <= 0;
    for (int k = a.starts[j]; k < a.starts[j + 1]; ++k) {
      const bool positive = a.values[k] > 0;
      if (program.row_lower[a.rows[k]] > -unbounded)
        (positive ? free_to_fall : free_to_rise) = false;
      if (program.row_upper[a.rows[k]] < unbounded)
        (positive ? free_to_rise : free_to_fall) = false;
    }
    if (free_to_fall && std::fabs(box.lower[j]) < 1e7) {
      box.upper[j] = box.lower[j];
    } else if (free_to_rise && std::fabs(box.upper[j]) < 1e7) {
      box.lower[j] = box.upper[j];
    }
  }
}

// If one step of an integer from its worst bound already makes an inequality redundant, its
// coefficient need be no larger than that takes. `excess` is the most that the row can be violated.
bool shrink_coefficients(Row& row, double sign, double excess, const LinearProgram& program,
                         const Limits& box) {
  bool changed = false;
  for (std::size_t k = 0; k < row.columns.size(); ++k) {
    const int j = row.columns[k];
    double& a = row.values[k];
    if (!program.is_integer(j) || std::fabs(a) <= excess * (1 + 1e-6)) continue;
    const double shrunk = std::copysign(excess, a),
                 worst = (sign * a > 0 ? box.upper : box.lower)[j];
    double& side = sign > 0 ? row.upper : row.lower;
    side = side - a * worst + shrunk * worst;
    a = shrunk;
    changed = true;
  }
  return changed;
}

// A row of integers takes only multiples of its coefficients' common step.
void round_sides(Row& row, const LinearProgram& program, double allowance) {
  if (!std::ranges::all_of(row.columns, [&](int j) { return program.is_integer(j); })) return;
  const double step = common_step(row.values);
  if (step <= 1e3 * allowance) return;
  const auto rounded_down = [&](double side) {
    const double rounded = step * std::floor((side + allowance + 1e-10 * std::fabs(side)) / step);
    return rounded < side - 1e-6 * step - 1e-10 * std::fabs(side) ? rounded : side;
  };
  if (row.upper < unbounded) row.upper = rounded_down(row.upper);
  if (row.lower > -unbounded) row.lower = -rounded_down(-row.lower);
  if (row.lower > row.upper && row.lower < row.upper + 0.5 * step) row.lower = row.upper;
}

enum class Change { none, some, infeasible };

Change reduce(Reduction& reduction, bool thorough, double tolerance) {
  const LinearProgram& program = reduction.program;
  Limits box{program.lower, program.upper};
  Propagator propagator(program, tolerance);
  if (thorough) {
    if (!propagator.propagate_all(box, true)) return Change::infeasible;
    fix_dominated(program, box);
  }

  LinearProgram reduced;
  reduced.constant = program.constant;
  std::vector<int> numbers(program.columns(), -1), kept;
  for (int j = 0; j < program.columns(); ++j) {
    if (box.lower[j] == box.upper[j]) {
      reduction.fixed[reduction.kept[j]] = box.lower[j];
      reduced.constant += program.cost[j] * box.lower[j];
      continue;
    }
    numbers[j] = reduced.columns();
    kept.push_back(reduction.kept[j]);
    reduced.cost.push_back(program.cost[j]);
    reduced.lower.push_back(box.lower[j]);
    reduced.upper.push_back(box.upper[j]);
    reduced.domains.push_back(program.domains[j]);
  }

  bool changed = reduced.columns() < program.columns();
  const SparseColumns& rows = propagator.by_rows();
  SparseColumns reduced_rows;
  for (int i = 0; i < program.rows(); ++i) {
    if (i % 256 == 255) poll_interrupt();
    Row row{{}, {}, program.row_lower[i], program.row_upper[i]};
    Sum constant;
    for (int k = rows.starts[i]; k < rows.starts[i + 1]; ++k) {
      if (const int j = rows.rows[k]; numbers[j] < 0) {
        constant.add(rows.values[k] * box.lower[j]);
      } else {
        row.columns.push_back(j);
        row.values.push_back(rows.values[k]);
      }
    }
    const Extreme least = propagator.least_activity(i, 1, box);
    const Extreme most = propagator.least_activity(i, -1, box);
    const double below = least.infinite_terms ? unbounded : row.lower - least.value;
    const double above = most.infinite_terms ? unbounded : -most.value - row.upper;
    const double allowance =
        tolerance * std::min(1.0, constant.magnitude) + 1e-12 * constant.magnitude;
    if (row.columns.empty()) {
      if (std::max(below, above) > allowance) return Change::infeasible;
      continue;
    }
    for (double* side : {&row.lower, &row.upper}) {
      *side -= constant.value;
      if (std::fabs(*side) <= 1e-15 * constant.magnitude) *side = 0;
    }
    if (thorough) {
      if (row.lower < row.upper && below <= 0) row.lower = -unbounded;
      if (row.lower < row.upper && above <= 0) row.upper = unbounded;
      if (row.lower == -unbounded && row.upper == unbounded) {
        changed = true;
        continue;
      }
      if (row.lower == -unbounded && above > 1e-7 * most.magnitude) {
        changed |= shrink_coefficients(row, 1, above, program, box);
      } else if (row.upper == unbounded && below > 1e-7 * least.magnitude) {
        changed |= shrink_coefficients(row, -1, below, program, box);
      }
    }
    round_sides(row, program, allowance + tolerance * std::min(1.0, std::fabs(row.values[0])));
    if (row.lower > row.upper) return Change::infeasible;
    for (std::size_t k = 0; k < row.columns.size(); ++k) {
      reduced_rows.add(numbers[row.columns[k]], row.values[k]);
    }
    reduced_rows.end_column();
    reduced.row_lower.push_back(row.lower);
    reduced.row_upper.push_back(row.upper);
  }
  reduced.matrix = reduced_rows.transposed(reduced.columns());
  reduction.program = std::move(reduced);
  reduction.kept = std::move(kept);
  return changed && thorough ? Change::some : Change::none;
}

}  // namespace

Values Reduction::expanded(const Values& x) const {
  Values all(fixed);
  for (std::size_t j = 0; j < kept.size(); ++j) all[kept[j]] = x[j];
  return all;
}

double common_step(std::span<const double> values) {
  for (const double denominator : {1.0, 60.0, 1e4 * 63, 1e6}) {
    std::int64_t divisor = 0;
    const bool whole = std::ranges::all_of(values, [&](double value) {
      const double multiple = std::fabs(value) * denominator, nearest = std::round(multiple);
      if (multiple > 1e12 || std::fabs(multiple - nearest) > 1e-15 * multiple) return false;
      divisor = std::gcd(divisor, static_cast<std::int64_t>(nearest));
      return true;
    });
    if (whole) return static_cast<double>(divisor) / denominator;
  }
  return 0;
}

std::optional<Reduction> presolve(const LinearProgram& program, bool thorough, double tolerance) {
  Reduction reduction{program, std::vector<int>(program.columns()), Values(program.columns())};
  std::iota(reduction.kept.begin(), reduction.kept.end(), 0);
  for (int j = 0; j < program.columns(); ++j) {
    if (!program.is_integer(j)) continue;
    double &lower = reduction.program.lower[j], &upper = reduction.program.upper[j];
    lower = std::ceil(lower - 1e-9) + 0.0;
    upper = std::floor(upper + 1e-9);
    if (lower > upper) return {};
  }
  for (int pass = 0; pass < 10; ++pass) {
    const Change change = reduce(reduction, thorough, tolerance);
    if (change == Change::infeasible) return {};
    if (change == Change::none) break;
  }
  return reduction;
}

}  // namespace talweg::simplex
