#include "lockstep.hpp"

#include <algorithm>
#include <cmath>

#include "linearizer.hpp"
#include "talweg/core/interrupt.hpp"
#include "talweg/dense/algebra.hpp"
#include "talweg/dense/orthogonal_routines.hpp"

namespace talweg {
namespace {

// In a larger fit the evaluations outweigh what could be saved.
constexpr Index most_lane_variables = 12, most_lane_residuals = 1024;

// Slower convergence needs Descent's secant correction.
constexpr Index most_lockstep_rounds = 12;

}  // namespace

Lockstep::Lockstep(VectorFunction& residuals, const Batch& batch, const BatchResults& results,
                   double tolerance, double longest_last_step)
    : residuals_(residuals),
      batch_(batch),
      results_(results),
      tolerance_(tolerance),
      longest_last_step_(longest_last_step) {
  const Index n = residuals.size();
  const Box& box = batch.box;
  const LeastSquaresOptions& options = batch.options;
  if (!residuals.smooth() || n > most_lane_variables || residuals.outputs() > most_lane_residuals ||
      options.method != LeastSquaresOptions::Method::levenberg_marquardt || options.loss.robust() ||
      options.variable_scale.size() > 0 || options.cost_tolerance > 0 ||
      options.step_tolerance > 0 || box.lower.size() != box.upper.size() ||
      (!box.empty() && box.lower.size() != n)) {
    return;
  }
  const Lanes one = Lanes::Ones();
  for (Index j = 0; j < n; ++j) {
    if (box.lower_at(j) == box.upper_at(j) || std::ranges::count(batch.pinned, j) > 0) continue;
    variables_.push_back({j, box.lower_at(j), box.upper_at(j), one, one, one, one, one, one});
  }
  size_ = std::ssize(variables_);
  suits_ = size_ > 0 && size_ < residuals.outputs();
  gram_.assign((size_ + 1) * (size_ + 1), one);
  factor_ = gram_;
  promise_ = last_promise_ = last_squares_ = length_ = radius_ = conditioning_ = one;
  sums_.resize(size_ + 1, size_ + 1);
  columns_.resize(size_ + 1);
}

std::array<Index, Lockstep::lanes> Lockstep::fit(Index first, Index count,
                                                 const std::atomic<bool>& abandoned) {
  std::array<Index, lanes> evaluations{};
  std::array<State, lanes> states{};
  if (!suits_) return evaluations;
  first_ = first;
  for (Index lane = 0; lane < count; ++lane)
    states[lane] = admit(lane) ? State::running : State::out;
  const auto any = [&](State state) { return std::ranges::find(states, state) != states.end(); };
  for (Index round = 0; round < most_lockstep_rounds && any(State::running); ++round) {
    poll_interrupt();
    for (Index lane = 0; lane < count; ++lane) {
      if (states[lane] != State::running) continue;
      if (abandoned || residuals_.derivatives() != Source::exact) return evaluations;
      ++evaluations[lane];
      if (!evaluate(lane)) states[lane] = State::out;
    }
    find_steps(round == 0);
    for (Index lane = 0; lane < count; ++lane) {
      if (states[lane] == State::running) states[lane] = advance(lane);
    }
  }
  if (!any(State::finished)) return evaluations;
  find_variances();
  for (Index lane = 0; lane < count; ++lane) {
    if (states[lane] == State::finished) store(lane, evaluations[lane]);
  }
  return evaluations;
}

bool Lockstep::admit(Index lane) {
  if (results_.reason[first_ + lane] != BatchResults::pending) return false;
  const double* start = batch_.starts[first_ + lane];
  for (Index j = 0; j < batch_.box.lower.size(); ++j) {
    if (!(batch_.box.lower[j] <= start[j] && start[j] <= batch_.box.upper[j])) return false;
  }
  for (Variable& variable : variables_) {
    variable.start[lane] = variable.x[lane] = start[variable.index];
    variable.longest[lane] = 0;
  }
  last_promise_[lane] = 0;
  return true;
}

void Lockstep::begin(Index chunks) {
  in_one_chunk_ = chunks <= 1;
  sums_.setZero();
}

void Lockstep::add(Index, const RowBlock& block) {
  if (!in_one_chunk_) return;
  for (Index k = 0; k < size_; ++k) columns_[k] = block.columns[variables_[k].index];
  columns_[size_] = block.values;
  orthogonal_routines().add_gram(columns_.data(), block.rows, target(sums_));
}

bool Lockstep::evaluate(Index lane) {
  const Index fit = first_ + lane;
  for (Index slot = 0; slot < std::ssize(batch_.data); ++slot) {
    residuals_.set_data(slot, batch_.data[slot][fit]);
  }
  point_ = Eigen::Map<const Vector>(batch_.starts[fit], residuals_.size());
  for (const Variable& variable : variables_) point_[variable.index] = variable.x[lane];
  residuals_.visit_rows(point_, true, *this);
  for (Index j = 0; j <= size_; ++j) {
    if (!(sums_(j, j) > 1e-100 && sums_(j, j) < 1e100)) return false;
    for (Index i = 0; i <= j; ++i) gram_[place(i, j)][lane] = sums_(i, j);
  }
  return in_one_chunk_ && residuals_.derivatives() == Source::exact;
}

// A lane that has finished keeps its Gram matrix, and so gets its last step again.
void Lockstep::find_steps(bool first_round) {
  conditioning_.setOnes();
  for (Index j = 0; j <= size_; ++j) {
    Lanes* column = &factor_[place(0, j)];
    for (Index i = 0; i < j; ++i) {
      Lanes entry = gram_[place(i, j)];
      for (Index k = 0; k < i; ++k) entry -= factor_[place(k, i)] * column[k];
      column[i] = entry;
    }
    Lanes explained = Lanes::Zero();
    for (Index i = 0; i < j; ++i) {
      const Lanes entry = column[i] * variables_[i].reciprocal_pivot;
      explained += entry * column[i];
      column[i] = entry;
    }
    if (j == size_) {
      promise_ = explained;
    } else {
      const Lanes pivot = gram_[place(j, j)] - explained;
      variables_[j].reciprocal_pivot = pivot.inverse();
      conditioning_ = conditioning_.min(pivot / gram_[place(j, j)]);
    }
  }

  length_.setZero();
  if (first_round) radius_.setZero();
  for (Index j = size_ - 1; j >= 0; --j) {
    Variable& variable = variables_[j];
    variable.step = -factor_[place(j, size_)];
    for (Index k = j + 1; k < size_; ++k)
      variable.step -= factor_[place(j, k)] * variables_[k].step;
    variable.longest = variable.longest.max(gram_[place(j, j)]);
    const Lanes size = variable.x.abs().max(variable.start.abs());
    const Lanes least = 1e-4 * gram_[place(size_, size_)] / size.square();
    const Lanes scale = (variable.start == 0).select(variable.longest, variable.longest.max(least));
    length_ += scale * variable.step.square();
    if (first_round) radius_ += scale * variable.x.square();
  }
}

Lockstep::State Lockstep::advance(Index lane) {
  const double promised = last_promise_[lane];
  const double ratio = promised > 0 ? (last_squares_[lane] - squares(lane)) / promised : 1;
  if (!(ratio > 0.25 && conditioning_[lane] > least_pivot && length_[lane] <= radius_[lane])) {
    return State::out;
  }
  const bool settled = promise_[lane] <= tolerance_ * tolerance_ * squares(lane);
  for (Index j = 0; j < size_; ++j) {
    Variable& variable = variables_[j];
    const double start = variable.start[lane], x = variable.x[lane], step = variable.step[lane];
    const bool nears_bound =
        step <= 0.9 * (variable.lower - x) || step >= 0.9 * (variable.upper - x);
    const bool may_have_passed_pole = x * start < 0 && std::abs(ratio - 1) >= 0.1;
    if (nears_bound || may_have_passed_pole) return State::out;
    if (settled) {
      const bool unmoved =
          gram_[place(j, j)][lane] * (x - start) * (x - start) <= 1e-18 * squares(lane);
      const double size = std::max(std::abs(x), std::abs(start));
      if (unmoved || std::abs(step) > longest_last_step_ * size) return State::out;
    }
    variable.x[lane] = x + step;
  }
  last_promise_[lane] = promise_[lane];
  last_squares_[lane] = squares(lane);
  return settled ? State::finished : State::running;
}

// Row j of U's inverse takes the place of the steps.
void Lockstep::find_variances() {
  for (Index j = 0; j < size_; ++j) {
    Lanes variance = variables_[j].reciprocal_pivot;
    for (Index k = j + 1; k < size_; ++k) {
      Lanes entry = -factor_[place(j, k)];
      for (Index i = j + 1; i < k; ++i) entry -= variables_[i].step * factor_[place(i, k)];
      variables_[k].step = entry;
      variance += entry.square() * variables_[k].reciprocal_pivot;
    }
    variables_[j].variance = variance;
  }
}

void Lockstep::store(Index lane, Index evaluations) {
  // Fair pivots can still hide a nearly dependent column.
  for (Index j = 0; j < size_; ++j) {
    if (!(variables_[j].variance[lane] * gram_[place(j, j)][lane] < 1e10)) return;
  }
  const Index fit = first_ + lane, n = residuals_.size();
  std::copy_n(batch_.starts[fit], n, results_.x + fit * n);
  std::fill_n(results_.variances + fit * n, n, 0.0);
  for (const Variable& variable : variables_) {
    results_.x[fit * n + variable.index] = variable.x[lane];
    results_.variances[fit * n + variable.index] = variable.variance[lane];
  }
  results_.sum_of_squares[fit] = squares(lane);
  results_.rank[fit] = size_;
  results_.evaluations[fit] = evaluations;
  results_.reason[fit] = static_cast<std::int8_t>(Reason::converged);
}

}  // namespace talweg
