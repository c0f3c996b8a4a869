#include "dense_tableau.hpp"

#include <utility>

#include "talweg/core/interrupt.hpp"

namespace talweg::simplex {
namespace {

constexpr int pivots_between_checks = 100;

// A weight that an update shrinks by this factor has lost too many digits to cancellation.
constexpr double cancellation = 1e-4;

}  // namespace

DenseTableau::DenseTableau(const LinearProgram& program, Units units)
    : program_(&program),
      units_(std::move(units)),
      m_(program.rows()),
      n_(program.columns()),
      stride_((m_ + block_size - 1) / block_size * block_size),
      entries_(stride_ * n_),
      basic_(m_),
      nonbasic_(n_),
      places_(n_ + m_),
      column_weights_(n_),
      row_weights_(stride_),
      pivot_column_(stride_),
      factors_(n_),
      by_column_(n_),
      by_row_(m_),
      magnitudes_(m_),
      correction_(m_),
      blocks_(stride_ / block_size),
      touched_(n_) {
  reset();
}

void DenseTableau::reset() {
  simplex_routines().expand(view(*program_), units_.inverse.data() + n_, units_.of.data(),
                            entries_.data(), stride_);
  for (int j = 0; j < n_; ++j) nonbasic_[j] = places_[j] = j;
  for (int i = 0; i < m_; ++i) {
    basic_[i] = n_ + i;
    places_[n_ + i] = ~i;
  }
  weights_ = Weights::none;
  pivots_until_check_ = pivots_between_checks;
}

void DenseTableau::read_row(int i, Values& row) const {
  const double* entries = entries_.data() + i;
  for (int j = 0; j < n_; ++j) row[j] = entries[j * stride_];
}

double DenseTableau::exact_column_weight(int j) const {
  return 1 + simplex_routines().dot(column(j), column(j), m_);
}

double DenseTableau::exact_row_weight(int i) const {
  double weight = basic_[i] >= n_;
  for (int k = n_; k < n_ + m_; ++k) {
    if (!is_basic(k)) weight += column(places_[k])[i] * column(places_[k])[i];
  }
  return weight;
}

void DenseTableau::weigh(Weights kind) {
  if (std::exchange(weights_, kind) == kind) return;
  if (kind == Weights::columns) {
    for (int j = 0; j < n_; ++j) column_weights_[j] = exact_column_weight(j);
  } else if (kind == Weights::rows) {
    for (int i = 0; i < m_; ++i) row_weights_[i] = basic_[i] >= n_;
    for (int j = 0; j < n_; ++j) {
      if (nonbasic_[j] >= n_) simplex_routines().add_squares(column(j), row_weights_.data(), m_);
    }
  }
}

Elimination DenseTableau::elimination(int first, int count) {
  return {entries_.data(),         stride_,      pivot_column_.data(),
          blocks_.data(),          block_count_, touched_.data() + first,
          factors_.data() + first, count};
}

// Moves column q, apart from row r, into `pivot_column_`, and leaves its next values in its place.
void DenseTableau::take_pivot_column(int r, int q, double inverse) {
  double *entries = writable(q), *taken = pivot_column_.data();
  entries[r] = 0;
  int blocks = 0, nonzeros = 0;
  for (int first = 0; first < stride_; first += block_size) {
    const int before = nonzeros;
    for (int i = first; i < first + block_size; ++i) {
      const bool counts = std::fabs(entries[i]) > negligible;
      taken[i] = entries[i] * counts;
      entries[i] = taken[i] * inverse;
      nonzeros += counts;
    }
    blocks_[blocks] = first;
    blocks += nonzeros > before;
  }
  entries[r] = inverse;
  block_count_ = blocks;
}

// Lists the columns that the pivot changes, and gives row r its next values.
void DenseTableau::take_pivot_row(int r, int q, const Values& row, double inverse) {
  int count = 0;
  for (int j = 0; j < n_; ++j) {
    touched_[count] = j;
    count += (row[j] != 0) & (j != q);
  }
  int kept = 0;
  for (int k = 0; k < count; ++k) {
    const int j = touched_[k];
    const bool counts = std::fabs(row[j]) > negligible;
    touched_[kept] = j;
    factors_[kept] = row[j] * inverse * counts;
    writable(j)[r] = -factors_[kept];
    kept += counts;
  }
  touched_count_ = kept;
}

void DenseTableau::exchange(int r, int q, const Values& row) {
  const double inverse = 1 / row[q];
  take_pivot_column(r, q, inverse);
  take_pivot_row(r, q, row, inverse);
  std::swap(basic_[r], nonbasic_[q]);
  places_[basic_[r]] = ~r;
  places_[nonbasic_[q]] = q;
  if (weights_ == Weights::columns) {
    eliminate_weighing_columns(q, row);
  } else if (weights_ == Weights::rows) {
    eliminate_weighing_rows(r, q);
  } else {
    simplex_routines().eliminate(elimination(0, touched_count_));
  }
  ++pivots_since_rebuild_;
  // A small pivot magnifies the errors of the next few.
  if (std::fabs(inverse) > 1e5) pivots_until_check_ = std::min(pivots_until_check_, 10);
  --pivots_until_check_;
}

void DenseTableau::eliminate_weighing_columns(int q, const Values& row) {
  simplex_routines().eliminate_weighing_columns(elimination(0, touched_count_), by_column_.data());
  for (int k = 0; k < touched_count_; ++k) {
    const int j = touched_[k];
    const double before = column_weights_[j];
    const double after = before + by_column_[k] + factors_[k] * factors_[k] - row[j] * row[j];
    column_weights_[j] = after > cancellation * before ? after : exact_column_weight(j);
  }
  column_weights_[q] = exact_column_weight(q);
}

void DenseTableau::eliminate_weighing_rows(int r, int q) {
  int logicals = 0;
  for (int k = 0; k < touched_count_; ++k) {
    const bool is_logical = nonbasic_[touched_[k]] >= n_;
    std::swap(touched_[k], touched_[logicals]);
    std::swap(factors_[k], factors_[logicals]);
    logicals += is_logical;
  }
  std::copy_n(row_weights_.begin(), m_, by_row_.begin());
  simplex_routines().eliminate_weighing_rows(elimination(0, logicals), row_weights_.data());
  simplex_routines().eliminate(elimination(logicals, touched_count_ - logicals));

  // The pivot column counts, before and after, only if its variable is a logical one.
  const double inverse = column(q)[r];
  const double share = (nonbasic_[q] >= n_ ? inverse * inverse : 0) - (basic_[r] >= n_);
  for (int i = 0; i < m_; ++i) {
    row_weights_[i] += share * pivot_column_[i] * pivot_column_[i];
    if (!(row_weights_[i] > cancellation * by_row_[i])) row_weights_[i] = exact_row_weight(i);
  }
  row_weights_[r] = by_row_[r] * inverse * inverse;
}

void DenseTableau::move_to(const std::vector<char>& wanted) {
  std::vector<int> entering, open_rows;
  for (const int k : nonbasic_) {
    if (wanted[k]) entering.push_back(k);
  }
  for (int i = 0; i < m_; ++i) {
    if (!wanted[basic_[i]]) open_rows.push_back(i);
  }
  // Short columns go first, which delays fill.
  const std::vector<int>& starts = program_->matrix.starts;
  const auto order = [&](int k) { return std::pair(k < n_ ? starts[k + 1] - starts[k] : 1, k); };
  std::sort(entering.begin(), entering.end(), [&](int a, int b) { return order(a) < order(b); });
  Values row(n_);
  for (const int k : entering) {
    if (open_rows.empty()) break;
    poll_interrupt();
    const double* entries = column(places_[k]);
    const auto best = std::max_element(open_rows.begin(), open_rows.end(), [&](int a, int b) {
      return std::fabs(entries[a]) < std::fabs(entries[b]);
    });
    if (!(std::fabs(entries[*best]) > 1e-12)) continue;
    read_row(*best, row);
    exchange(*best, places_[k], row);
    *best = open_rows.back();
    open_rows.pop_back();
  }
}

void DenseTableau::rebuild() {
  std::vector<char> wanted(n_ + m_);
  for (const int k : basic_) wanted[k] = true;
  reset();
  move_to(wanted);
  error_when_fresh_ = measure_error();
  pivots_since_rebuild_ = 0;
  pivots_until_check_ = pivots_between_checks;
}

// One irregular combination of all columns shows an error in any of them.
double DenseTableau::measure_error() {
  Values v(n_ + m_), sum(m_);
  for (int j = 0; j < n_; ++j) {
    v[nonbasic_[j]] = (j % 2 ? 1 : -1) * (1 + j % 97 / 97.0);
    simplex_routines().add_multiple(v[nonbasic_[j]], column(j), sum.data(), m_);
  }
  for (int i = 0; i < m_; ++i) v[basic_[i]] = sum[i];
  refine_values(v);
  double error = 0;
  for (int i = 0; i < m_; ++i) {
    const double relative = std::fabs(v[basic_[i]] - sum[i]) / (1 + std::fabs(sum[i]));
    if (!(relative <= error)) error = relative;
  }
  return error;
}

bool DenseTableau::has_drifted() {
  pivots_until_check_ = pivots_between_checks;
  weights_ = Weights::none;
  const double tolerated = std::clamp(100 * error_when_fresh_, 1e-8, 1e-5);
  return !is_fresh() && !(measure_error() <= tolerated);
}

void DenseTableau::refine_values(Values& v) {
  const SimplexRoutines& routines = simplex_routines();
  for (int pass = 0; pass < 3; ++pass) {
    for (int j = 0; j < n_; ++j) by_column_[j] = v[j] * units_.of[j];
    routines.multiply(view(*program_), by_column_.data(), by_row_.data(), magnitudes_.data());
    std::fill(correction_.begin(), correction_.end(), 0);
    for (int i = 0, k = n_; i < m_; ++i, ++k) {
      const double residual = by_row_[i] * units_.inverse[k] - v[k];
      if (is_basic(k)) {
        correction_[row_of(k)] += residual;
      } else if (residual != 0) {
        routines.add_multiple(-residual, column(places_[k]), correction_.data(), m_);
      }
    }
    bool settled = true;
    for (int i = 0; i < m_; ++i) {
      double& value = v[basic_[i]];
      value += correction_[i];
      settled &= std::fabs(correction_[i]) <= 1e-9 * (1 + std::fabs(value));
    }
    if (settled) return;
  }
}

void DenseTableau::refine_reduced_costs(const Values& cost, Values& d) {
  const SimplexRoutines& routines = simplex_routines();
  const auto reduced = [&](int j) { return cost[j] - by_column_[j] * units_.of[j]; };
  bool settled = false;
  for (int pass = 0;; ++pass) {
    for (int i = 0, k = n_; i < m_; ++i, ++k) {
      by_row_[i] = ((is_basic(k) ? 0 : d[places_[k]]) - cost[k]) * units_.inverse[k];
    }
    routines.multiply_transposed(view(*program_), by_row_.data(), by_column_.data(), nullptr);
    if (settled || pass == 3) break;
    for (int i = 0; i < m_; ++i) correction_[i] = basic_[i] < n_ ? reduced(basic_[i]) : 0;
    if (largest_magnitude(correction_.data(), m_) == 0) break;
    settled = true;
    for (int k = n_; k < n_ + m_; ++k) {
      if (is_basic(k)) continue;
      const double change = routines.dot(column(places_[k]), correction_.data(), m_);
      d[places_[k]] += change;
      settled &= std::fabs(change) <= 1e-9 * (1 + std::fabs(d[places_[k]]));
    }
  }
  for (int j = 0; j < n_; ++j) {
    if (!is_basic(j)) d[places_[j]] = reduced(j);
  }
}

void DenseTableau::refine_row(int r, Values& row) {
  Values selector(n_ + m_);
  selector[basic_[r]] = 1;
  refine_reduced_costs(selector, row);
  for (int j = 0; j < n_; ++j) writable(j)[r] = row[j];
}

void DenseTableau::refine_column(int q, int r) {
  Values v(n_ + m_);
  double* entries = writable(q);
  v[nonbasic_[q]] = 1;
  for (int i = 0; i < m_; ++i) v[basic_[i]] = entries[i];
  refine_values(v);
  for (int i = 0; i < m_; ++i) entries[i] = v[basic_[i]];
  if (r < 0) return;
  // Skeel's bound: the entry is as uncertain as |inverse basis| |A| |v|, times the rounding unit.
  double spread = 0;
  for (int i = 0, k = n_; i < m_; ++i, ++k) {
    const double weight = is_basic(k) ? k == basic_[r] : std::fabs(column(places_[k])[r]);
    spread += weight * magnitudes_[i] * units_.inverse[k];
  }
  if (std::fabs(entries[r]) <= 1e-12 * spread) entries[r] = 0;
}

}  // namespace talweg::simplex
