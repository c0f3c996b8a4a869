#include "talweg/dense/svd.hpp"

#include <algorithm>
#include <numeric>

#include "talweg/core/interrupt.hpp"
#include "talweg/dense/algebra.hpp"
#include "talweg/dense/triangular.hpp"

namespace talweg {
namespace {

// Rotates pairs of columns until all are orthogonal (Hestenes, 1958), and `companion` alike.
void orthogonalize(Matrix& a, Matrix& companion) {
  const OrthogonalRoutines& routines = orthogonal_routines();
  const Index rows = a.rows(), n = a.cols();
  const double tolerance = epsilon * std::sqrt(static_cast<double>(rows));
  Vector squares(n);
  const auto measure = [&](Index j) { squares[j] = routines.dot(&a(0, j), &a(0, j), rows); };
  bool rotated = true;
  for (int sweep = 0; rotated && sweep < 60; ++sweep) {
    rotated = false;
    for (Index j = 0; j < n; ++j) measure(j);
    for (Index i = 0; i < n; ++i) {
      if (a.size() > 10000) poll_interrupt();
      for (Index j = i + 1; j < n; ++j) {
        if (std::min(squares[i], squares[j]) < 1e-280) continue;
        const double overlap = routines.dot(&a(0, i), &a(0, j), rows);
        if (!(std::abs(overlap) > tolerance * std::sqrt(squares[i]) * std::sqrt(squares[j])))
          continue;
        rotated = true;
        const double zeta = (squares[j] - squares[i]) / (2 * overlap), size = std::abs(zeta);
        const double t =
            std::copysign(1 / (size + (size < 1e100 ? std::sqrt(1 + size * size) : size)), zeta);
        const double c = 1 / std::sqrt(1 + t * t);
        routines.rotate(c, c * t, &a(0, i), &a(0, j), rows);
        if (companion.size() > 0) routines.rotate(c, c * t, &companion(0, i), &companion(0, j), n);
        for (const auto& [k, change] : {std::pair{i, -t * overlap}, std::pair{j, t * overlap}}) {
          squares[k] += change;
          if (squares[k] < -0.01 * change) measure(k);  // Cancellation.
        }
      }
    }
  }
}

}  // namespace

Svd singular_value_decomposition(const Matrix& a, bool with_vectors) {
  const bool wide = a.rows() < a.cols();
  Matrix columns = wide ? Matrix(a.transpose()) : a;
  const Index n = columns.cols(), vectors = with_vectors ? n : 0;
  const double largest = a.size() > 0 ? a.cwiseAbs().maxCoeff() : 0;
  const double unit = largest > 0 ? std::ldexp(1.0, std::ilogb(largest)) : 1;
  columns /= unit;
  Matrix rotations = Matrix::Identity(vectors, vectors);
  orthogonalize(columns, rotations);

  std::vector<std::pair<double, Index>> order;
  for (Index j = 0; j < n; ++j) order.emplace_back(-columns.col(j).norm(), j);
  std::sort(order.begin(), order.end());
  Svd svd{Matrix::Zero(columns.rows(), vectors), Matrix(vectors, vectors), Vector(n)};
  for (Index k = 0; k < n; ++k) {
    const double length = -order[k].first;
    svd.values[k] = length * unit;
    if (!with_vectors) continue;
    if (length > 0) svd.u.col(k) = columns.col(order[k].second) / length;
    svd.v.col(k) = rotations.col(order[k].second);
  }
  if (wide) svd.u.swap(svd.v);
  return svd;
}

double estimate_norm(const Matrix& a) {
  Vector x(a.cols());
  for (Index j = 0; j < x.size(); ++j) x[j] = std::sin(1.0 + 0.7 * j * j);  // No special direction.
  double norm = 0;
  for (int round = 0; round < 100; ++round) {
    poll_interrupt();
    const Vector image = times(a, x / x.stableNorm());
    const double previous = norm;
    norm = image.stableNorm();
    if (!(norm > previous * (1 + 1e-6)) && (round >= 10 || !(norm > 0))) break;
    x = transpose_times(a, image / norm);
  }
  return norm;
}

}  // namespace talweg
