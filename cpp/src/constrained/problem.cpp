#include "problem.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "talweg/dense/algebra.hpp"
#include "talweg/derivatives/differences.hpp"

namespace talweg::constrained {
namespace {

Index count_rows(const std::vector<Constraint>& constraints, Index n) {
  Index rows = 0;
  for (const auto& [function, matrix, lower, upper] : constraints) {
    const Index outputs = function ? function->outputs() : matrix.rows();
    if ((function ? function->size() : matrix.cols()) != n || lower.size() != outputs ||
        upper.size() != outputs) {
      throw std::invalid_argument("a constraint does not match the variables or its own limits");
    }
    rows += outputs;
  }
  return rows;
}

bool offers_hessian(const Function& function) {
  const Source source = function.second_derivatives();
  return source == Source::exact || source == Source::user;
}

/// Whether its Hessian would take a number of calls that grows with the square of the size.
bool has_values_only(const Function& function) {
  return !offers_hessian(function) && function.derivatives() == Source::finite_difference;
}

}  // namespace

Problem::Problem(Objective& objective, const std::vector<Constraint>& constraints,
                 const Box& bounds)
    : n(objective.size()),
      m(count_rows(constraints, n)),
      lower(n + m),
      upper(n + m),
      peak_magnitudes(Vector::Zero(m)),
      objective_(objective),
      constraints_(constraints),
      functions_{&objective},
      units_(Vector::Ones(n)) {
  for (Index i = 0; i < n; ++i) lower[i] = bounds.lower_at(i), upper[i] = bounds.upper_at(i);
  Index k = n;
  for (const Constraint& constraint : constraints) {
    const Index count = constraint.lower.size();
    lower.segment(k, count) = constraint.lower;
    upper.segment(k, count) = constraint.upper;
    if (constraint.function) functions_.push_back(constraint.function);
    k += count;
  }
  for (Function* function : functions_) function->set_bounds(bounds);
}

double Problem::value(Vector& x) {
  x = x.cwiseMax(lower.head(n)).cwiseMin(upper.head(n));
  return objective_.value(x);
}

// A row that turns infinite only later has overflowed or met a pole, which means "step back".
bool Problem::evaluate(Point& point) {
  if (!point.x.allFinite()) return false;
  point.value = value(point.x);
  point.rows.resize(m);
  Index first = 0;
  for (const Constraint& constraint : constraints_) {
    if (constraint.function) {
      constraint.function->values(point.x, values_);
    } else {
      values_ = times(constraint.matrix, point.x);
    }
    if (values_.size() != constraint.lower.size()) {
      throw std::invalid_argument("a constraint changed its number of outputs during the run");
    }
    point.rows.segment(first, values_.size()) = values_;
    first += values_.size();
  }
  const auto is_boundless = [&](Index j) {
    return std::isinf(point.rows[j]) && point.rows[j] == (point.rows[j] > 0 ? upper : lower)[n + j];
  };
  if (!waived_) {
    waived_.emplace();
    for (Index j = 0; j < m; ++j) {
      if (is_boundless(j)) waived_->push_back(j);
    }
  }
  for (const Index j : *waived_) {
    if (is_boundless(j)) point.rows[j] = std::copysign(vast, point.rows[j]);
  }
  return std::isfinite(point.value) && point.rows.allFinite();
}

Vector Problem::true_rows(const Vector& rows) {
  return rows.unaryExpr([](double row) { return std::abs(row) == vast ? row * infinity : row; });
}

bool Problem::take_derivatives(const Vector& x, double value, const Vector& rows, Point& point) {
  objective_.gradient(x, value, point.gradient);
  point.jacobian.resize(m, n);
  Index first = 0;
  for (const Constraint& constraint : constraints_) {
    const Index count = constraint.lower.size();
    if (constraint.function) {
      values_ = rows.segment(first, count);
      if (!waived_->empty()) values_ = true_rows(values_);
      constraint.function->jacobian(x, values_, block_);
    }
    point.jacobian.middleRows(first, count) = constraint.function ? block_ : constraint.matrix;
    first += count;
  }
  for (const Index j : *waived_) {
    if (std::abs(rows[j]) == vast) point.jacobian.row(j).setZero();
  }
  for (Index i = 0; i < n; ++i) {
    if (!is_equation(i)) continue;
    if (!std::isfinite(point.gradient[i])) point.gradient[i] = 0;
    if (!point.jacobian.col(i).allFinite()) point.jacobian.col(i).setZero();
  }
  return point.gradient.allFinite() && point.jacobian.allFinite();
}

// A square root on its bound, or a norm at zero, has a value but no slope.
bool Problem::differentiate(Point& point) {
  point.stand_in.resize(0);
  if (take_derivatives(point.x, point.value, point.rows, point)) return true;
  Point near{inside(point.x, 1e-12)};
  if (near.x == point.x) near.x += 1e-12 * sizes(point.x);
  point.stand_in = near.x;
  return evaluate(near) && take_derivatives(near.x, near.value, near.rows, point);
}

bool Problem::refine(Point& point) {
  bool refined = false;
  for (Function* function : functions_) refined |= function->refine_derivatives(point.x);
  if (!refined) return false;
  Point better = point;
  if (!differentiate(better)) return false;
  point = std::move(better);
  return true;
}

Matrix Problem::hessian(const Point& point, double weight, const Vector& multipliers,
                        const std::vector<Side>& sides) {
  const Vector& x = point.stand_in.size() ? point.stand_in : point.x;
  Matrix sum = Matrix::Zero(n, n);
  if (weight != 0 && !has_values_only(objective_)) {
    objective_.hessian(x, sum);
    sum *= weight;
  }
  Index first = 0;
  for (const Constraint& constraint : constraints_) {
    values_ = multipliers.segment(first, constraint.lower.size());
    first += values_.size();
    if (!constraint.function || has_values_only(*constraint.function)) continue;
    if (largest_entry(values_) == 0) continue;
    constraint.function->weighted_hessian(x, values_, block_);
    sum -= block_;
  }
  if (uses(Source::finite_difference)) add_differenced_hessian(x, weight, multipliers, sides, sum);
  for (Index j = 0; j < n; ++j) {
    for (Index i = j; i < n; ++i) {
      const double entry = (sum(i, j) + sum(j, i)) / 2;
      const bool known = std::isfinite(entry) && !is_equation(i) && !is_equation(j);
      sum(i, j) = sum(j, i) = known ? entry : 0;
    }
  }
  return sum;
}

void Problem::add_differenced_hessian(const Vector& x, double weight, const Vector& multipliers,
                                      const std::vector<Side>& sides, Matrix& hessian) {
  const Sampler lagrangian = [&](const Vector& at, Vector& result) {
    double sum = weight != 0 && has_values_only(objective_) ? weight * objective_.value(at) : 0;
    Index first = 0;
    for (const Constraint& constraint : constraints_) {
      const auto factors = multipliers.segment(first, constraint.lower.size());
      first += factors.size();
      if (!constraint.function || !has_values_only(*constraint.function)) continue;
      if ((factors.array() == 0).all()) continue;
      constraint.function->values(at, values_);
      for (Index j = 0; j < factors.size(); ++j) {
        if (factors[j] != 0) sum -= factors[j] * values_[j];
      }
    }
    result.setConstant(1, sum);
  };
  Box face{lower.head(n), upper.head(n)};
  for (Index i = 0; i < n; ++i) {
    if (sides[i] != Side::none) face.lower[i] = face.upper[i] = x[i];
  }
  if (face.lower == face.upper) return;
  Vector centre;
  lagrangian(x, centre);
  Differences(sizes(x), {Scheme::central, {}, {}}).hessian({lagrangian, face, x, centre}, block_);
  hessian += block_;
}

Vector Problem::noise(const Point& point) {
  const Sampler all = [&](const Vector& at, Vector& result) {
    Point sample{at};
    result.setConstant(1 + m, not_a_number);
    if (evaluate(sample)) result[0] = sample.value, result.tail(m) = sample.rows;
  };
  Vector centre(1 + m);
  centre[0] = point.value;
  centre.tail(m) = point.rows;
  const Box box{lower.head(n), upper.head(n)};
  return estimate_noise({all, box, point.x, centre}, 1e-6 * sizes(point.x, 1e-3));
}

bool Problem::has_hessians() const {
  return std::ranges::all_of(functions_, [](Function* f) { return offers_hessian(*f); });
}

bool Problem::uses(Source derivatives) const {
  return std::ranges::any_of(functions_,
                             [=](Function* f) { return f->derivatives() == derivatives; });
}

bool Problem::piecewise() const { return std::ranges::any_of(functions_, &Function::piecewise); }

std::vector<Index> Problem::kinked_equations() const {
  std::vector<Index> rows;
  Index j = 0;
  for (const Constraint& constraint : constraints_) {
    for (const Index end = j + constraint.lower.size(); j < end; ++j) {
      if (constraint.function && !constraint.function->smooth() && is_equation(n + j))
        rows.push_back(j);
    }
  }
  return rows;
}

bool Problem::smooth() const { return std::ranges::all_of(functions_, &Function::smooth); }

Vector Problem::violations(const Vector& rows) const {
  return (lower.tail(m) - rows).cwiseMax(rows - upper.tail(m)).cwiseMax(0);
}

// A unit that is too small does little harm, since sizes grow with x. One that is too large would
// loosen the tolerances, so a variable that starts at or near zero is only given the distance at
// which it would matter as much as the others do, and no more than their own size. Units of
// the same order are made equal, since their ratios are then mostly chance.
void Problem::choose_units(const Point& start) {
  const Vector given = start.x.cwiseAbs();
  std::vector<double> nonzero;
  for (const double size : given) {
    if (size > 1e-150) nonzero.push_back(size);
  }
  std::ranges::sort(nonzero);
  const double typical = nonzero.empty() ? 1 : nonzero[nonzero.size() / 2];
  const double objective = std::abs(start.value) + start.gradient.cwiseAbs().dot(given);
  const Vector rows = magnitudes(start, given);
  for (Index i = 0; i < n; ++i) {
    double reach = infinity;
    if (objective > 0) reach = objective / std::abs(start.gradient[i]);
    for (Index j = 0; j < m; ++j) {
      if (rows[j] > 0) reach = std::min(reach, rows[j] / std::abs(start.jacobian(j, i)));
    }
    const double ceiling =
        given[i] > 1e-150 ? std::min(nonzero.back(), std::max(1e3 * given[i], 1.0)) : typical;
    double unit = std::max({given[i], std::min(reach, ceiling), 1e-150});
    if (unit > typical / 30 && unit < typical * 30) unit = typical;
    units_[i] = is_equation(i) ? unit : std::min(unit, upper[i] - lower[i]);
  }
}

Vector Problem::sizes(const Vector& x, double share) const {
  return x.cwiseAbs().cwiseMax(share * units_);
}

Vector Problem::magnitudes(const Point& point, const Vector& sizes) const {
  Vector sum = point.rows.cwiseAbs() + violations(point.rows);
  for (Index i = 0; i < n; ++i) sum += sizes[i] * point.jacobian.col(i).cwiseAbs();
  return sum;
}

// Over a short step, the rows' departure from their tangents then outweighs the objective's slope.
bool Problem::is_degenerate(const Point& point, const Vector& multipliers) {
  constexpr double share = 1e-3;
  if (!has_curved_rows()) return false;
  const Vector size = sizes(point.x), prices = multipliers.tail(m).cwiseAbs();
  const double slope = point.gradient.cwiseAbs().dot(size);
  if (!(slope > 0)) return false;
  if (share * prices.dot(peak_magnitudes) <= slope) {
    // Differences across a fold make up a Jacobian, which leaves the gradient unbalanced.
    if (!uses(Source::finite_difference)) return false;
    const Vector residual =
        point.gradient - multipliers.head(n) - transpose_times(point.jacobian, multipliers.tail(m));
    if (residual.cwiseAbs().dot(size) <= 0.01 * slope) return false;
  }
  Point near{scatter(point.x, share)};
  if (!evaluate(near)) return false;
  const Vector error = near.rows - point.rows - times(point.jacobian, near.x - point.x);
  return prices.dot(error.cwiseAbs()) > share * slope;
}

Vector Problem::scatter(const Vector& x, double share) {
  Vector moved = share * sizes(x);
  for (Index i = 0; i < n; ++i) {
    const double step = moved[i] * (static_cast<double>(random_() % 2001) / 1000 - 1);
    const bool fits = x[i] + step >= lower[i] && x[i] + step <= upper[i];
    moved[i] = std::clamp(x[i] + (fits ? step : -step), lower[i], upper[i]);
  }
  return moved;
}

Vector Problem::inside(const Vector& x, double share) const {
  const Vector margin = share * sizes(x).cwiseMin(upper.head(n) - lower.head(n));
  return x.cwiseMax(lower.head(n) + margin).cwiseMin(upper.head(n) - margin);
}

}  // namespace talweg::constrained
