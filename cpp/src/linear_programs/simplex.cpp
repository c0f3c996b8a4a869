// The state that the primal and the dual method share, and the loop that alternates between them.
#include "simplex.hpp"

namespace talweg::simplex {
namespace {

constexpr double first_perturbation = 1e-6;

}  // namespace

Simplex::Simplex(const LinearProgram& program, Scaling scaling, Budget& budget)
    : tableau_(program, choose_units(program, scaling)),
      budget_(&budget),
      limits_(limits_of(program)),
      m_(program.rows()),
      n_(program.columns()),
      x_(n_ + m_),
      lower_(n_ + m_),
      upper_(n_ + m_),
      cost_(n_ + m_),
      primal_tolerances_(n_ + m_),
      dual_tolerances_(n_ + m_),
      d_(n_),
      row_(n_) {
  for (int k = 0; k < n_ + m_; ++k) {
    lower_[k] = limits_.lower[k] * units().inverse[k];
    upper_[k] = limits_.upper[k] * units().inverse[k];
  }
  set_tolerances();
  remove_shifts();
  for (int j = 0; j < n_; ++j) {
    d_[j] = cost_[j];
    move(j, resting_place(j, std::fabs(upper_[j]) < std::fabs(lower_[j])));
  }
  refreshed_ = true;
}

// The working tolerances are well inside those of the final check, both in scaled units and in the
// program's own, but stay above the rounding error of scaled numbers.
void Simplex::set_tolerances() {
  const ProgramSettings& settings = budget_->settings;
  const auto working = [&](double tolerance, double own_unit) {
    return strictness_ * std::max(1e-12, std::min(0.01 * tolerance, 0.1 * tolerance * own_unit));
  };
  const double primal = std::min(settings.primal_tolerance, 1e-7);
  const double dual = std::min(settings.dual_tolerance, 1e-7), per_cost = 1 / units().cost;
  for (int k = 0; k < n_ + m_; ++k) {
    primal_tolerances_[k] = working(primal, units().inverse[k]);
    dual_tolerances_[k] = working(dual, units().of[k] * per_cost);
  }
  for (int k = n_; loose_ && k < n_ + m_; ++k) {
    primal_tolerances_[k] = 0.9 * settings.primal_tolerance * std::min(units().inverse[k], 100.0);
  }
  tolerances_relaxed_ = false;
}

void Simplex::loosen() {
  loose_ = true;
  set_tolerances();
}

void Simplex::tighten() {
  strictness_ *= 0.01;
  set_tolerances();
}

double Simplex::resting_place(int k, bool prefer_upper) const {
  const double preferred = prefer_upper ? upper_[k] : lower_[k];
  const double other = prefer_upper ? lower_[k] : upper_[k];
  if (std::fabs(preferred) < distant) return preferred;
  return std::fabs(other) < distant ? other : std::clamp(0.0, lower_[k], upper_[k]);
}

void Simplex::move(int column, double value) {
  double& x = x_[tableau_.nonbasic(column)];
  const double change = value - x, *entries = tableau_.column(column);
  if (change == 0) return;
  x = value;
  for (int i = 0; i < m_; ++i) x_[tableau_.basic(i)] += change * entries[i];
  refreshed_ = false;
}

// `row_` holds row r.
void Simplex::pivot(int r, int q, double leaving_value) {
  const int leaving = tableau_.basic(r);
  move(q, x_[tableau_.nonbasic(q)] + (leaving_value - x_[leaving]) / row_[q]);
  x_[leaving] = leaving_value;
  const double dual_step = d_[q] / row_[q];
  simplex_routines().add_multiple(-dual_step, row_.data(), d_.data(), n_);
  d_[q] = dual_step;
  tableau_.exchange(r, q, row_);
  refreshed_ = false;
}

void Simplex::set_limits(int k, double lower, double upper) {
  limits_.lower[k] = lower;
  limits_.upper[k] = upper;
  const bool was_upper = can_fall(k) && !can_rise(k);
  lower_[k] = lower * units().inverse[k];
  upper_[k] = upper * units().inverse[k];
  if (tableau_.is_basic(k)) return;
  const int column = tableau_.column_of(k);
  const bool indifferent = std::fabs(d_[column]) <= dual_tolerances_[k];
  move(column, resting_place(k, indifferent ? was_upper : d_[column] < 0));
}

Basis Simplex::basis() const {
  Basis basis(n_ + m_, Status::basic);
  for (int j = 0; j < n_; ++j) {
    const int k = tableau_.nonbasic(j);
    basis[k] = !can_rise(k) ? Status::at_upper : can_fall(k) ? Status::between : Status::at_lower;
  }
  return basis;
}

void Simplex::load(const Basis& basis) {
  std::vector<char> wanted(n_ + m_);
  for (int k = 0; k < n_ + m_; ++k) wanted[k] = basis[k] == Status::basic;
  remove_shifts();
  tableau_.move_to(wanted);
  for (int j = 0; j < n_; ++j) {
    const int k = tableau_.nonbasic(j);
    const double bound = basis[k] == Status::at_upper ? upper_[k] : lower_[k];
    const bool at_bound = basis[k] == Status::at_lower || basis[k] == Status::at_upper;
    x_[k] = at_bound && std::isfinite(bound) ? bound : resting_place(k, false);
  }
  adopt_basis();
}

void Simplex::adopt_basis() {
  std::fill(d_.begin(), d_.end(), 0);
  for (int i = 0; i < m_; ++i) x_[tableau_.basic(i)] = 0;
  refresh();
}

void Simplex::rebuild() {
  const Basis before = basis();
  tableau_.rebuild();
  // So that rebuilding over and over ends like any other lack of progress.
  const int pivots = std::min(m_, n_);
  steps_left_ -= pivots / 4;
  budget_->count_work(static_cast<double>(m_) * n_ * pivots / 4);
  for (int j = 0; j < n_; ++j) {
    const int k = tableau_.nonbasic(j);
    if (before[k] == Status::basic) x_[k] = resting_place(k, upper_[k] - x_[k] < x_[k] - lower_[k]);
  }
  adopt_basis();
}

void Simplex::refresh() {
  tableau_.refine_values(x_);
  tableau_.refine_reduced_costs(cost_, d_);
  refreshed_ = true;
}

// True if values or reduced costs may have changed.
bool Simplex::maintain() {
  if (!tableau_.is_due_for_check()) return false;
  tableau_.has_drifted() ? rebuild() : refresh();
  return true;
}

void Simplex::remove_shifts() {
  if (costs_shifted_) {
    const Values& cost = tableau_.program().cost;
    for (int j = 0; j < n_; ++j) cost_[j] = cost[j] * units().of[j] / units().cost;
    std::fill(cost_.begin() + n_, cost_.end(), 0);
    refreshed_ = false;
  }
  for (int k = 0; bounds_shifted_ && k < n_ + m_; ++k) {
    const bool at_lower = !can_fall(k), at_upper = !can_rise(k);
    lower_[k] = limits_.lower[k] * units().inverse[k];
    upper_[k] = limits_.upper[k] * units().inverse[k];
    if (tableau_.is_basic(k)) continue;
    const double inside = std::clamp(x_[k], lower_[k], upper_[k]);
    move(tableau_.column_of(k), at_lower ? lower_[k] : at_upper ? upper_[k] : inside);
  }
  costs_shifted_ = bounds_shifted_ = false;
}

// A small pivot may be nothing but rounding error. False if refining it changes it.
bool Simplex::confirm_pivot(int r, int q) {
  const double before = tableau_.column(q)[r];
  tableau_.refine_column(q, r);
  row_[q] = tableau_.column(q)[r];
  if (std::fabs(row_[q] - before) <= 0.01 * std::fabs(before)) return true;
  --steps_left_;
  if (std::fabs(row_[q] - before) > 1e-9 && tableau_.has_drifted()) rebuild();
  return false;
}

std::optional<Outcome> Simplex::limit_reached() {
  if (budget_->is_spent()) return Outcome::stopped;
  if (steps_left_ <= 0) return Outcome::trouble;
  return {};
}

void Simplex::count_iteration(int phase) {
  --steps_left_;
  budget_->count_iteration(static_cast<double>(m_) * n_);
  const auto& observer = budget_->settings.observer;
  if (observer && budget_->counts_pivots && !observer(budget_->iterations, phase, point())) {
    budget_->stop = Reason::callback;
  }
}

// Random, so that ties do not recur, which is what rules out cycling; but the same on every run.
double Simplex::perturbation(double beside, double tolerance) {
  random_state_ = random_state_ * 6364136223846793005u + 1442695040888963407u;
  const double spread = 1 + static_cast<double>(random_state_ >> 11) * 0x1p-53;
  return spread * std::max(perturbation_ * (1 + std::fabs(beside)), 10 * tolerance);
}

bool Simplex::is_feasible() const {
  for (int i = 0; i < m_; ++i) {
    if (is_violated(tableau_.basic(i))) return false;
  }
  return true;
}

bool Simplex::is_dual_feasible() const {
  for (int j = 0; j < n_; ++j) {
    if (is_attractive(j)) return false;
  }
  return true;
}

// With many bounded columns and few rows, the dual method moves many of them in a single step.
bool Simplex::favors_dual() const {
  int attractive = 0;
  for (int j = 0; j < n_; ++j) {
    if (!is_attractive(j)) continue;
    const int k = tableau_.nonbasic(j);
    if (!(upper_[k] - lower_[k] < distant)) return false;
    ++attractive;
  }
  return attractive > 4 * m_ + 20;
}

Outcome Simplex::solve(double cutoff) {
  // A stricter solve only polishes an answer, so it gets far fewer steps.
  steps_left_ = (200 + std::int64_t{m_} + n_) * (strictness_ < 1 ? 3 : 50);
  perturbation_ = first_perturbation * strictness_;
  if (tolerances_relaxed_) set_tolerances();
  for (int round = 0; round < 24; ++round) {
    const bool costs_were_shifted = costs_shifted_;
    remove_shifts();
    if (!refreshed_ && (round > 0 || costs_were_shifted || is_feasible())) refresh();
    Outcome outcome = Outcome::optimal;
    if (!is_feasible() || (round == 0 && favors_dual())) {
      outcome = dual(cutoff);
    } else if (!is_dual_feasible()) {
      outcome = primal();
    } else {
      return Outcome::optimal;
    }
    if (outcome != Outcome::optimal) return outcome;
    // Each method undoes a little of the other's work. That must die down, even if it is noise.
    if (round >= 2) perturbation_ *= 0.1;
    if (round >= 8 && round % 2 == 0) {
      for (double& tolerance : primal_tolerances_) tolerance *= 4;
      for (double& tolerance : dual_tolerances_) tolerance *= 4;
      tolerances_relaxed_ = true;
    }
  }
  return Outcome::trouble;
}

Outcome Simplex::estimate(double cutoff, int iterations) {
  steps_left_ = iterations;
  const Outcome outcome = dual(cutoff);
  return outcome == Outcome::trouble ? Outcome::optimal : outcome;
}

double Simplex::objective() const {
  const double scaled = simplex_routines().dot(cost_.data(), x_.data(), n_ + m_);
  return scaled * units().cost + tableau_.program().constant;
}

double Simplex::reduced_cost(int k) const {
  if (tableau_.is_basic(k)) return 0;
  const double d = d_[tableau_.column_of(k)];
  return (d > 0 ? can_fall(k) : can_rise(k)) ? 0 : d * units().cost * units().inverse[k];
}

Values Simplex::point() const {
  Values x(n_);
  for (int j = 0; j < n_; ++j) x[j] = value(j);
  return x;
}

Values Simplex::row_duals() const {
  Values y(m_);
  for (int i = 0; i < m_; ++i) y[i] = reduced_cost(n_ + i);
  return y;
}

Values Simplex::row_multipliers(int row) const {
  const int basic = tableau_.basic(row);
  Values y(m_);
  double largest = 0;
  for (int i = 0, k = n_; i < m_; ++i, ++k) {
    y[i] = tableau_.is_basic(k) ? k == basic : -tableau_.column(tableau_.column_of(k))[row];
    largest = std::max(largest, std::fabs(y[i]));
  }
  for (int i = 0; i < m_; ++i) {
    y[i] *= std::fabs(y[i]) > 1e-13 * largest ? units().inverse[n_ + i] * units().of[basic] : 0;
  }
  return y;
}

}  // namespace talweg::simplex
