#include "linearizer.hpp"

#include <algorithm>
#include <cmath>

#include "talweg/core/interrupt.hpp"
#include "talweg/dense/algebra.hpp"
#include "talweg/dense/triangular.hpp"

namespace talweg {
namespace {

constexpr Index panel_rows = 256;
constexpr double zeros[panel_rows] = {};

// The square of a shorter column has lost digits to underflow.
constexpr double least_square = 1e-290;

}  // namespace

void LinearModel::swap(LinearModel& other) {
  x.swap(other.x);
  factor.swap(other.factor);
  gram.swap(other.gram);
  gradient.swap(other.gradient);
  norms.swap(other.norms);
  residuals.swap(other.residuals);
  jacobian.swap(other.jacobian);
  std::swap(cost, other.cost);
  std::swap(well_conditioned, other.well_conditioned);
  std::swap(stored, other.stored);
}

void Linearizer::attach(VectorFunction& function, const Box& box, const Loss& loss) {
  function_ = &function;
  loss_ = &loss;
  size_ = function.size();
  gain = curvature_floor = 1;
  evaluations = jacobians = 0;
  needs_qr_ = function.outputs() < size_;
  fixed_.clear();
  for (Index j = 0; j < box.lower.size(); ++j) {
    if (box.lower[j] == box.upper[j]) fixed_.push_back(j);
  }
}

// Other Jacobians cost much more than the values, and are built from them.
bool Linearizer::streams() const {
  const Source source = function_->derivatives();
  const bool compiled = source == Source::user && function_->execution() == Execution::compiled;
  return (source == Source::exact || compiled) && loss_->kind != Loss::Kind::custom;
}

void Linearizer::evaluate(LinearModel& model, bool hopeful) {
  ++evaluations;
  model.stored = !streams();
  if (model.stored) function_->values(model.x, model.residuals);
  pass(model, model.stored || !hopeful ? Mode::cost : needs_qr_ ? Mode::qr : Mode::gram);
}

bool Linearizer::complete(LinearModel& model) {
  if (!std::isfinite(model.cost)) return false;
  ++jacobians;
  if (model.stored) function_->jacobian(model.x, model.residuals, model.jacobian);
  return reduce(model);
}

bool Linearizer::refresh(LinearModel& model, bool new_jacobian) {
  mode_ = Mode::cost;
  return new_jacobian ? complete(model) : reduce(model);
}

bool Linearizer::choose_gain(LinearModel& model) {
  if (!model.stored) function_->values(model.x, model.residuals);
  double largest = 0;
  for (const double residual : model.residuals) {
    if (!std::isfinite(residual)) return false;
    largest = std::max(largest, std::abs(residual));
  }
  if (largest < 1e-300) return false;
  gain = largest > 1e-40 && largest < 1e40 ? 1 : std::ldexp(1.0, -std::ilogb(largest));
  pass(model, Mode::cost);
  return true;
}

void Linearizer::pass(LinearModel& model, Mode mode) {
  mode_ = mode;
  if (model.stored) {
    stored_columns_.clear();
    for (Index j = 0; mode != Mode::cost && j < size_; ++j) {
      stored_columns_.push_back(model.jacobian.data() + j * model.jacobian.rows());
    }
    begin(1);
    add(0, {0, model.residuals.size(), model.residuals.data(), stored_columns_.data()});
  } else {
    function_->visit_rows(model.x, mode != Mode::cost, *this);
  }
  model.cost = 0;
  for (Index k = 0; k < chunk_count_; ++k) model.cost += chunks_[k].cost;
}

void Linearizer::begin(Index chunks) {
  chunk_count_ = std::max<Index>(chunks, 1);
  if (std::ssize(chunks_) < chunk_count_) chunks_.resize(chunk_count_);
  for (Index k = 0; k < chunk_count_; ++k) {
    chunks_[k].cost = 0;
    if (mode_ == Mode::cost) continue;
    chunks_[k].sums.setZero(size_ + 1, size_ + 1);
    chunks_[k].columns.resize(size_ + 1);
  }
}

void Linearizer::add(Index index, const RowBlock& block) {
  Chunk& chunk = chunks_[index];
  const bool weighted = loss_->robust() || gain != 1;
  const double* residuals = block.values;
  if (weighted) {
    if (chunk.weights.size() < block.rows) {
      chunk.weights.setZero(block.rows);
      chunk.adjusted.setZero(block.rows);
    }
    residuals = chunk.adjusted.data();
  }
  if (loss_->robust()) {
    chunk.cost += loss_->apply(block.values, block.rows, curvature_floor, chunk.weights.data(),
                               chunk.adjusted.data());
  } else {
    for (Index i = 0; weighted && i < block.rows; ++i) {
      chunk.weights[i] = gain;
      chunk.adjusted[i] = gain * block.values[i];
    }
    chunk.cost += 0.5 * inner_product(residuals, residuals, block.rows);
  }
  if (mode_ != Mode::cost) add_derivatives(chunk, block, residuals, weighted);
}

void Linearizer::add_derivatives(Chunk& chunk, const RowBlock& block, const double* residuals,
                                 bool weighted) {
  const Index n = size_;
  const bool copies = weighted || mode_ == Mode::qr;
  if (copies) chunk.rows.resize(panel_rows, n + 1);
  for (Index first = 0; first < block.rows; first += panel_rows) {
    if (n > 32 || first % (256 * panel_rows) == panel_rows * 255) poll_interrupt();
    const Index rows = std::min(panel_rows, block.rows - first);
    for (Index j = 0; j < n; ++j) chunk.columns[j] = block.columns[j] + first;
    // The derivative with respect to a fixed variable need not even be finite.
    for (const Index j : fixed_) chunk.columns[j] = zeros;
    chunk.columns[n] = residuals + first;
    for (Index j = 0; copies && j <= n; ++j) {
      double* copy = chunk.rows.data() + j * panel_rows;
      if (weighted && j < n) {
        for (Index i = 0; i < rows; ++i) copy[i] = chunk.columns[j][i] * chunk.weights[first + i];
      } else {
        std::copy_n(chunk.columns[j], rows, copy);
      }
      chunk.columns[j] = copy;
    }
    if (mode_ == Mode::gram) {
      orthogonal_routines().add_gram(chunk.columns.data(), rows, target(chunk.sums));
    } else {
      orthogonal_routines().fold_rows({chunk.sums.data(), n, n + 1, n + 1},
                                      {chunk.rows.data(), rows, n + 1, panel_rows});
    }
  }
}

bool Linearizer::reduce(LinearModel& model) {
  if (mode_ == Mode::cost) pass(model, needs_qr_ ? Mode::qr : Mode::gram);
  model.gradient.resize(size_);
  model.norms.resize(size_);
  if (mode_ == Mode::gram && !finish_gram(model)) {
    if (!std::isfinite(model.norms.sum())) return false;
    pass(model, Mode::qr);
  }
  if (mode_ == Mode::qr) finish_qr(model);
  mode_ = Mode::cost;
  if (!std::isfinite(model.cost + model.norms.sum() + model.gradient.sum())) return false;
  needs_qr_ = !model.well_conditioned;
  return true;
}

bool Linearizer::finish_gram(LinearModel& model) {
  const Index n = size_;
  model.gram.swap(chunks_[0].sums);
  for (Index k = 1; k < chunk_count_; ++k) model.gram += chunks_[k].sums;
  bool underflows = false;
  for (Index j = 0; j < n; ++j) {
    const double square = model.gram(j, j);
    model.gradient[j] = model.gram(j, n);
    model.norms[j] = std::sqrt(square);
    underflows |= square < least_square && (square > 0 || model.gradient[j] != 0);
  }
  model.factor = model.gram;
  model.well_conditioned = !underflows && cholesky_upper(model.factor, n, n + 1, least_pivot);
  return model.well_conditioned;
}

void Linearizer::finish_qr(LinearModel& model) {
  const Index n = size_;
  Matrix& r = model.factor;
  r.swap(chunks_[0].sums);
  for (Index k = 1; k < chunk_count_; ++k) {
    orthogonal_routines().fold_rows({r.data(), n, n + 1, n + 1},
                                    {chunks_[k].sums.data(), n, n + 1, n + 1});
  }
  model.gram.setZero(n + 1, n + 1);
  model.well_conditioned = true;
  for (Index j = 0; j < n; ++j) {
    if (n > 100) poll_interrupt();
    double* column = &r(0, j);
    if (inner_product(column, column, j + 1) < least_square) std::fill_n(column, j + 1, 0.0);
    for (Index i = 0; i <= j; ++i) model.gram(i, j) = inner_product(&r(0, i), column, i + 1);
    model.gradient[j] = inner_product(column, &r(0, n), j + 1);
    model.norms[j] = std::sqrt(model.gram(j, j));
    // The margin keeps a borderline problem from paying for both reductions at each step.
    if (column[j] * column[j] < 10 * least_pivot * model.gram(j, j)) model.well_conditioned = false;
  }
}

}  // namespace talweg
