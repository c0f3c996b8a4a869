#include "talweg/derivatives/black_box.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <stdexcept>
#include <utility>

#include "talweg/core/interrupt.hpp"
#include "talweg/dense/algebra.hpp"

namespace talweg {
namespace {

[[noreturn]] void not_offered() { throw std::logic_error("this routine was not provided"); }

void symmetrize(const Box& box, Matrix& hessian) {
  for (Index j = 0; j < hessian.cols(); ++j) {
    for (Index i = 0; i < j; ++i) {
      const bool fixed = box.lower_at(i) == box.upper_at(i) || box.lower_at(j) == box.upper_at(j);
      hessian(i, j) = hessian(j, i) = fixed ? 0 : (hessian(i, j) + hessian(j, i)) / 2;
    }
  }
}

}  // namespace

void Routines::jacobian(const Vector&, Matrix&) { not_offered(); }
void Routines::values_and_jacobian(const Vector&, Vector&, Matrix&) { not_offered(); }
void Routines::load_hessian(const Vector&, const Vector*) { not_offered(); }
void Routines::loaded_hessian(Matrix&) { not_offered(); }
void Routines::loaded_hessian_product(const Vector&, Vector&) { not_offered(); }
void Routines::hessian_product(const Vector&, const Vector&, Vector&) { not_offered(); }

void Routines::imaginary_parts(const Vector&, Index, double, Vector&) {
  throw std::invalid_argument("the complex step needs a function that takes complex numbers");
}

void Routines::set_data(Index, const double*) {
  throw std::invalid_argument("this function has no data inputs");
}

BlackBox::BlackBox(std::unique_ptr<Routines> routines, Vector start, Box box,
                   DifferenceSettings settings)
    : routines_(std::move(routines)),
      offers_(routines_->offers()),
      start_(std::move(start)),
      box_(std::move(box)),
      settings_(std::move(settings)),
      differences_(start_, settings_),
      sampler_([this](const Vector& x, Vector& values) { sample(x, values); }) {
  box_.clamp(start_);
}

std::unique_ptr<BlackBox> BlackBox::clone() const {
  auto routines = routines_->clone();
  if (!routines) return nullptr;
  auto other = std::make_unique<BlackBox>(std::move(routines), start_, box_, settings_);
  other->outputs_ = outputs_;
  other->volatile_data_ = volatile_data_;
  return other;
}

Vector BlackBox::scales(const Vector& x) const {
  Vector result(size());
  for (Index j = 0; j < size(); ++j) result[j] = differences_.scale(j, x[j]);
  return result;
}

Source BlackBox::derivatives() const {
  return offers_.jacobian || offers_.joint ? Source::user : Source::finite_difference;
}

Source BlackBox::second_derivatives() const {
  return offers_.hessian || offers_.hessian_product ? Source::user : Source::finite_difference;
}

bool BlackBox::has_accurate_jacobian() const {
  return derivatives() == Source::user || settings_.scheme == Scheme::complex_step;
}

void BlackBox::forget() {
  for (Vector* point : {&values_at_, &jacobian_at_, &hessian_at_, &slope_at_}) point->resize(0);
}

void BlackBox::set_data(Index slot, const double* values) {
  routines_->set_data(slot, values);
  volatile_data_ = true;
}

bool BlackBox::remembers(const Vector& point, const Vector& x) const {
  return !volatile_data_ && point.size() == x.size() && x.size() > 0 &&
         std::memcmp(point.data(), x.data(), x.size() * sizeof(double)) == 0;
}

Index BlackBox::outputs() { return outputs_ >= 0 ? outputs_ : values(start_).size(); }

void BlackBox::sample(const Vector& x, Vector& values) {
  ++counts.values;
  if (offers_.joint) {
    routines_->values_and_jacobian(x, values, spare_jacobian_);
  } else {
    routines_->values(x, values);
  }
  outputs_ = values.size();
}

// Each result is stored only once its call has returned, since the call may throw.
const Vector& BlackBox::values(const Vector& x) {
  if (remembers(values_at_, x)) return values_;
  sample(x, spare_values_);
  values_.swap(spare_values_);
  values_at_ = x;
  if (offers_.joint) {
    jacobian_.swap(spare_jacobian_);
    jacobian_at_ = x;
    uncounted_ = true;
  }
  return values_;
}

void BlackBox::remember_jacobian(const Vector& x, const Matrix& jacobian) {
  constexpr Index most_entries = 1 << 20;  // A second copy of a larger one costs too much memory.
  if (jacobian.size() > most_entries) return;
  jacobian_ = jacobian;
  jacobian_at_ = x;
  uncounted_ = false;
}

void BlackBox::complex_step(const Vector& x, Matrix& jacobian) {
  for (Index j = 0; j < size(); ++j) {
    poll_interrupt();
    const double h = differences_.step(j, x[j]);
    ++counts.values;
    routines_->imaginary_parts(x, j, h, spare_values_);
    if (j == 0) jacobian.resize(spare_values_.size(), size());
    jacobian.col(j) = spare_values_ / h;
  }
}

// The Jacobian at a point that is not worth remembering.
void BlackBox::sample_jacobian(const Vector& x, Matrix& jacobian) {
  if (offers_.joint) {
    ++counts.derivatives;
    sample(x, spare_values_);
    jacobian = spare_jacobian_;
  } else if (offers_.jacobian) {
    jacobian.resize(outputs_ >= 0 ? outputs_ : values(x).size(), size());
    ++counts.derivatives;
    routines_->jacobian(x, jacobian);
  } else if (settings_.scheme == Scheme::complex_step) {
    ++counts.derivatives;
    complex_step(x, jacobian);
  } else {
    sample(x, spare_values_);
    second_differences().jacobian({sampler_, box_, x, spare_values_}, jacobian);
  }
}

void BlackBox::jacobian(const Vector& x, const Vector* known, Matrix& jacobian) {
  // With volatile data nothing is remembered, so `values_` has only just come with its Jacobian.
  if (remembers(jacobian_at_, x) || (volatile_data_ && offers_.joint && known == &values_)) {
    counts.derivatives += std::exchange(uncounted_, false);
    jacobian = jacobian_;
    return;
  }
  if (known) outputs_ = known->size();
  if (has_accurate_jacobian()) {
    sample_jacobian(x, jacobian);
  } else {
    ++counts.derivatives;
    const Vector& centre = known ? *known : values(x);
    if (centre.size() > 0 && !centre.array().isFinite().any()) {
      jacobian.setConstant(centre.size(), size(), not_a_number);
    } else {
      differences_.jacobian({sampler_, box_, x, centre}, jacobian);
    }
  }
  remember_jacobian(x, jacobian);
}

bool BlackBox::refine(const Vector& x) {
  if (has_accurate_jacobian() || !differences_.can_refine(x)) return false;
  const Vector& centre = values(x);
  if (!centre.allFinite()) return false;
  jacobian_at_.resize(0);
  differences_.refine({sampler_, box_, x, centre}, jacobian_);
  jacobian_at_ = x;
  uncounted_ = true;
  // Products rest on gradients of their own, which should profit from the fitted steps too.
  second_differences_ = std::make_unique<Differences>(differences_);
  slope_at_.resize(0);
  return true;
}

// Differences the Jacobian if that is accurate, and otherwise the values.
Differences& BlackBox::second_differences() {
  if (!second_differences_) {
    const bool forward = has_accurate_jacobian() && settings_.scheme == Scheme::forward;
    second_differences_ = std::make_unique<Differences>(
        differences_.sibling(forward ? Scheme::forward : Scheme::central));
  }
  return *second_differences_;
}

void BlackBox::load_hessian(const Vector& x) {
  if (remembers(hessian_at_, x)) return;
  hessian_at_.resize(0);
  ++counts.second_derivatives;
  routines_->load_hessian(x, nullptr);
  hessian_at_ = x;
}

void BlackBox::hessian(const Vector& x, const Vector* weights, Matrix& hessian) {
  const Index n = size();
  if (offers_.hessian) {
    if (weights) {
      ++counts.second_derivatives;
      routines_->load_hessian(x, weights);
    } else {
      load_hessian(x);
    }
    return routines_->loaded_hessian(hessian);
  }
  if (offers_.hessian_product && !weights) {
    hessian.resize(n, n);
    Vector column;
    for (Index j = 0; j < n; ++j) {
      poll_interrupt();
      hessian_product(x, Vector::Unit(n, j), column);
      hessian.col(j) = column;
    }
    return symmetrize({}, hessian);
  }

  ++counts.second_derivatives;
  const Vector factors = weights ? *weights : Vector::Ones(1);
  if (has_accurate_jacobian()) {
    Matrix rows;
    jacobian(x, nullptr, rows);
    const Vector slope = transpose_times(rows, factors);
    const Sampler slopes = [&](const Vector& point, Vector& result) {
      sample_jacobian(point, rows);
      result = transpose_times(rows, factors);
    };
    second_differences().jacobian({slopes, box_, x, slope}, hessian);
    return symmetrize(box_, hessian);
  }
  const Vector centre = Vector::Constant(1, values(x).dot(factors));
  if (!centre.allFinite()) {
    hessian.setConstant(n, n, not_a_number);
    return;
  }
  const Sampler sums = [&](const Vector& point, Vector& result) {
    sample(point, spare_values_);
    result.setConstant(1, spare_values_.dot(factors));
  };
  second_differences().hessian({sums, box_, x, centre}, hessian);
}

void BlackBox::hessian_product(const Vector& x, const Vector& direction, Vector& product) {
  if (offers_.hessian_product) {
    ++counts.second_derivatives;
    routines_->hessian_product(x, direction, product);
  } else if (offers_.hessian) {
    load_hessian(x);
    routines_->loaded_hessian_product(direction, product);
  } else {
    difference_product(x, direction, product);
  }
}

// The change of the gradient along the direction. Variables that have no room ahead go backward,
// in a second difference.
void BlackBox::difference_product(const Vector& x, const Vector& direction, Vector& product) {
  const Index n = size();
  product.setZero(n);
  double length = 0;
  for (Index j = 0; j < n; ++j) {
    length = std::max(length, std::abs(direction[j]) / differences_.scale(j, x[j]));
  }
  if (length == 0) return;
  if (!remembers(slope_at_, x)) {
    slope_at_.resize(0);
    has_accurate_jacobian() ? jacobian(x, nullptr, slope_) : sample_jacobian(x, slope_);
    slope_at_ = x;
  }
  const bool single = fits_single_precision(slope_.transpose());
  const double t = (single ? 3e-4 : has_accurate_jacobian() ? 1.5e-8 : 1e-5) / length;

  Vector ahead = x, behind = x;
  for (Index j = 0; j < n; ++j) {
    const double moved = x[j] + t * direction[j];
    if (moved >= box_.lower_at(j) && moved <= box_.upper_at(j)) {
      ahead[j] = moved;
    } else {
      behind[j] = x[j] - t * direction[j];
    }
  }
  Matrix slope;
  const auto add = [&](Vector& point, double step) {
    box_.clamp(point);
    if (point == x) return;
    sample_jacobian(point, slope);
    if (!slope.allFinite()) {
      point = 2 * x - point;
      step = -step;
      box_.clamp(point);
      sample_jacobian(point, slope);
    }
    product += (slope - slope_).transpose() / step;
  };
  add(ahead, t);
  add(behind, -t);
}

double BlackBoxObjective::value(const Vector& x) { return inner().values(x)[0]; }

double BlackBoxObjective::value_and_gradient(const Vector& x, Vector& gradient) {
  const Vector& values = inner().values(x);
  inner().jacobian(x, &values, row_);
  gradient = row_.transpose();
  return values[0];
}

void BlackBoxObjective::gradient(const Vector& x, double value, Vector& gradient) {
  known_.setConstant(1, value);
  inner().jacobian(x, &known_, row_);
  gradient = row_.transpose();
}

void BlackBoxObjective::hessian(const Vector& x, Matrix& hessian) {
  inner().hessian(x, nullptr, hessian);
}

void BlackBoxObjective::hessian_product(const Vector& x, const Vector& direction, Vector& product) {
  inner().hessian_product(x, direction, product);
}

std::unique_ptr<Objective> BlackBoxObjective::clone() const {
  auto other = inner().clone();
  return other ? std::make_unique<BlackBoxObjective>(std::move(other)) : nullptr;
}

Index BlackBoxVectorFunction::outputs() const { return inner().outputs(); }

void BlackBoxVectorFunction::values(const Vector& x, Vector& values) { values = inner().values(x); }

void BlackBoxVectorFunction::values_and_jacobian(const Vector& x, Vector& values,
                                                 Matrix& jacobian) {
  const Vector& found = inner().values(x);
  inner().jacobian(x, &found, jacobian);
  values = found;
}

void BlackBoxVectorFunction::jacobian(const Vector& x, const Vector& values, Matrix& jacobian) {
  inner().jacobian(x, &values, jacobian);
}

void BlackBoxVectorFunction::weighted_hessian(const Vector& x, const Vector& weights,
                                              Matrix& hessian) {
  inner().hessian(x, &weights, hessian);
}

std::unique_ptr<VectorFunction> BlackBoxVectorFunction::clone() const {
  auto other = inner().clone();
  return other ? std::make_unique<BlackBoxVectorFunction>(std::move(other)) : nullptr;
}

}  // namespace talweg
