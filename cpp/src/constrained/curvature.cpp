#include "curvature.hpp"

#include <algorithm>
#include <cmath>

#include "talweg/core/interrupt.hpp"
#include "talweg/dense/algebra.hpp"

namespace talweg::constrained {
namespace {

// Eigenvalues of the scaled Hessian, whose norm is at most 1, that cannot be told from zero.
constexpr double rounding_level = 1e-13;
// Those that might be zero, given that the Hessian may come from differences.
constexpr double flat_level = 1e-6;

}  // namespace

// Gram-Schmidt, twice over. Rows that depend on earlier ones are left out.
Face::Face(const std::vector<Side>& sides, const Matrix& jacobian, const Vector& weights)
    : row_count_(jacobian.rows()) {
  const Index n = weights.size(), room = std::min(n, row_count_);
  for (Index i = 0; i < n; ++i) {
    if (sides[i] != Side::none) variables_.push_back(i);
  }
  basis_.resize(n, room);
  triangle_.setZero(room, room);
  Index q = 0;
  for (Index j = 0; j < row_count_ && q < room; ++j) {
    if (sides[n + j] == Side::none) continue;
    if (n > 200) poll_interrupt();
    Vector normal = jacobian.row(j).transpose().cwiseQuotient(weights);
    for (const Index i : variables_) normal[i] = 0;
    const double length = normal.norm();
    triangle_.col(q).setZero();
    for (int pass = 0; pass < 2 && q > 0; ++pass) {
      const Vector overlap = transpose_times(basis_.leftCols(q), normal);
      normal -= times(basis_.leftCols(q), overlap);
      triangle_.col(q).head(q) += overlap;
    }
    triangle_(q, q) = normal.norm();
    if (!(triangle_(q, q) > 1e-8 * length)) continue;
    basis_.col(q) = normal / triangle_(q, q);
    rows_.push_back(j);
    ++q;
  }
  basis_.conservativeResize(n, q);
}

Matrix Face::projector() const {
  Matrix projector = product_transpose(basis_, basis_);
  for (const Index i : variables_) projector(i, i) = 1;
  return projector;
}

// With Y the basis and W = H Y - Y (Y'H Y + I) / 2, this is H - Y W' - W Y'.
Matrix Face::restricted(const Matrix& hessian) const {
  Matrix result = hessian;
  for (const Index i : variables_) {
    result.row(i).setZero();
    result.col(i).setZero();
    result(i, i) = 1;
  }
  if (rows_.empty()) return result;
  Matrix w = product(result, basis_);
  w -= 0.5 * (product(basis_, transpose_product(basis_, w)) + basis_);
  const Matrix half = product_transpose(basis_, w);
  return result - half - half.transpose();
}

Vector Face::coefficients(const Vector& v) const {
  const Index q = basis_.cols();
  Vector all = Vector::Zero(row_count_), kept = transpose_times(basis_, v);
  dense_routines().solve_triangular(operand(triangle_.topLeftCorner(q, q)), false, false,
                                    target(kept));
  for (Index j = 0; j < q; ++j) all[rows_[j]] = kept[j];
  return all;
}

void Curvature::reset(const Vector& diagonal) {
  model_ = diagonal.asDiagonal();
  stiffness_ = 0;
  guessed_ = true;
}

// Powell's damping (Nocedal and Wright, 2nd ed., Procedure 18.2) blends y toward B s where the
// Lagrangian curves too little, which keeps B positive definite.
void Curvature::update(const Vector& s, const Vector& y) {
  constexpr double least_ratio = 0.2;
  stiffness_ = 0;
  Vector Bs = times(model_, s);
  double sBs = s.dot(Bs);
  const double sy = s.dot(y);
  if (!(sBs > 0 && sBs < infinity && std::isfinite(sy))) return;
  if (guessed_ && sy > 0) {
    const double level = std::max(sy / sBs, 1e-2);
    model_ *= level, Bs *= level, sBs *= level;
  }
  guessed_ = false;
  const double theta = sy >= least_ratio * sBs ? 1 : (1 - least_ratio) * sBs / (sBs - sy);
  Vector gained = theta * y + (1 - theta) * Bs;
  gained /= std::sqrt(s.dot(gained));
  Bs /= std::sqrt(sBs);
  if (!gained.allFinite()) return;
  for (Index j = 0; j < s.size(); ++j) model_.col(j) += gained[j] * gained - Bs[j] * Bs;
}

void Curvature::measure(const Matrix& hessian, const Vector& metric) {
  weights_ = metric.cwiseSqrt();
  const Vector inverse = weights_.cwiseInverse();
  scaled_.resize(hessian.rows(), hessian.cols());
  for (Index j = 0; j < inverse.size(); ++j) {
    scaled_.col(j) = inverse[j] * hessian.col(j).cwiseProduct(inverse);
  }
  guessed_ = false;
}

bool Curvature::is_definite(const Matrix& matrix, double shift, double least_pivot) const {
  if (matrix.rows() > 200) poll_interrupt();
  work_ = matrix;
  work_.diagonal().array() += shift;
  return dense_routines().cholesky(target(work_)) &&
         work_.diagonal().minCoeff() > std::sqrt(least_pivot);
}

/// Zero, or about twice the least shift that makes the matrix definite.
double Curvature::least_shift(const Matrix& matrix) const {
  if (is_definite(matrix, 0, rounding_level)) return 0;
  double low = 100 * rounding_level, high = 1.5;
  if (is_definite(matrix, low / 2, 0)) return low;
  while (high > 1.6 * low) {
    const double middle = std::sqrt(low * high);
    (is_definite(matrix, middle, 0) ? high : low) = middle;
  }
  return 1.7 * high;
}

// A Hessian that is definite along the face becomes so everywhere once the normals are stiff enough
// (Debreu's lemma), and that does not change a step that stays on the face. If it would take too
// much, the terms that couple the face to its normals are dropped.
void Curvature::convexify(const std::vector<Side>& sides, const Matrix& jacobian) {
  constexpr double max_stiffness = 1e4;
  stiffness_ = 0;
  model_ = scaled_;
  // Pivots can hide a null direction, along which the subproblem's rows would all look alike.
  if (!is_definite(scaled_, -100 * rounding_level, 0)) {
    face_ = Face(sides, jacobian, weights_);
    Matrix along = face_.restricted(scaled_);
    const double shift = least_shift(along);
    const Matrix projector = face_.projector();
    for (stiffness_ = 0.1; stiffness_ <= max_stiffness; stiffness_ *= 10) {
      model_ = scaled_ + stiffness_ * projector;
      if (is_definite(model_, shift, rounding_level * (1 + stiffness_))) break;
    }
    if (stiffness_ > max_stiffness) {
      model_ = std::move(along);
      stiffness_ = 1;
    } else {
      // Barely definite would mean a huge step off the face.
      model_ += stiffness_ * projector;
      stiffness_ *= 2;
    }
    model_.diagonal().array() += shift;
  }
  for (Index j = 0; j < weights_.size(); ++j) {
    model_.col(j).array() *= weights_[j] * weights_.array();
  }
}

Vector Curvature::added_multipliers(const Vector& step) const {
  if (stiffness_ == 0) return {};
  return stiffness_ * face_.coefficients(step.cwiseProduct(weights_));
}

std::vector<Vector> Curvature::doubtful_directions(const std::vector<Side>& sides,
                                                   const Matrix& jacobian) const {
  constexpr std::size_t most = 4;
  if (is_definite(scaled_, -flat_level, 0)) return {};
  const Matrix along = Face(sides, jacobian, weights_).restricted(scaled_);
  if (is_definite(along, -flat_level, 0)) return {};
  const Spectrum spectrum = symmetric_spectrum(along);
  std::vector<Vector> directions;
  // Terms of third order, such as x y z, show only in a direction that mixes the flat ones.
  Vector mixed = Vector::Zero(along.rows());
  Index count = 0;
  for (; count < along.rows() && spectrum.values[count] < flat_level; ++count) {
    const Vector direction = spectrum.vectors.col(count).cwiseQuotient(weights_);
    if (directions.size() < most) directions.push_back(direction);
    mixed += std::copysign(1 + 1 / (count + 2.0), direction.sum()) * direction;
  }
  if (count > 1) directions.push_back(mixed);
  return directions;
}

}  // namespace talweg::constrained
