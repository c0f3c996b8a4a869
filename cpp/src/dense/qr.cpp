#include "talweg/dense/qr.hpp"

#include <algorithm>
#include <numeric>

#include "talweg/core/interrupt.hpp"
#include "talweg/dense/algebra.hpp"
#include "talweg/dense/triangular.hpp"

namespace talweg {

Index PivotedQr::factor(Index columns, double tolerance) {
  const OrthogonalRoutines& routines = orthogonal_routines();
  const Index rows = packed.rows();
  const auto column = [&](Index j) { return packed.data() + j * rows; };
  const auto measure = [&](Index j, Index from) {
    squares_[j] = exact_squares_[j] =
        inner_product(column(j) + from, column(j) + from, rows - from);
  };
  order_.resize(columns);
  std::iota(order_.begin(), order_.end(), 0);
  taus_.resize(columns);
  squares_.resize(columns);
  exact_squares_.resize(columns);
  for (Index j = 0; j < columns; ++j) measure(j, 0);

  for (rank_ = 0; rank_ < std::min(rows, columns); ++rank_) {
    const Index k = rank_;
    if (packed.size() > 10000) poll_interrupt();
    // Ties go to the earlier column, so that rounding does not choose among equal ones.
    Index pivot = k;
    for (Index j = k + 1; j < columns; ++j) {
      if (squares_[j] > (1 + 1e-9) * squares_[pivot]) pivot = j;
    }
    if (!(squares_[pivot] > tolerance * tolerance)) break;
    if (pivot != k) {
      std::swap_ranges(column(k), column(k) + rows, column(pivot));
      std::swap(order_[k], order_[pivot]);
      squares_[pivot] = squares_[k];
      exact_squares_[pivot] = exact_squares_[k];
    }
    double* head = column(k) + k;
    const Index below = rows - k - 1, rest = packed.cols() - k - 1;
    taus_[k] = routines.make_reflector(head, head + 1, below);
    if (rest == 0) continue;
    routines.reflect(taus_[k], head + 1, {head + rows, 1, rest, rows},
                     {head + rows + 1, below, rest, rows});
    for (Index j = k + 1; j < columns; ++j) {
      squares_[j] -= packed(k, j) * packed(k, j);
      if (squares_[j] < 1e-6 * exact_squares_[j]) measure(j, k + 1);  // Cancellation.
    }
  }
  return rank_;
}

void PivotedQr::multiply_by_q(Matrix& b) const {
  const Index rows = packed.rows();
  for (Index k = rank_ - 1; k >= 0; --k) {
    if (b.size() > 10000) poll_interrupt();
    orthogonal_routines().reflect(taus_[k], packed.data() + k * rows + k + 1,
                                  {b.data() + k, 1, b.cols(), rows},
                                  {b.data() + k + 1, rows - k - 1, b.cols(), rows});
  }
}

void invert_upper(const Matrix& u, Index n, Matrix& inverse) {
  inverse.setIdentity(n, n);
  constexpr Index panel = 64;
  if (n < panel) {
    for (Index j = 0; j < n; ++j) solve_upper(u, j + 1, inverse.data() + j * n);
    return;
  }
  for (Index first = 0; first < n; first += panel) {
    poll_interrupt();
    const Index end = std::min(n, first + panel);
    dense_routines().solve_triangular({u.data(), end, end, u.rows()}, false, false,
                                      {inverse.data() + first * n, end, end - first, n});
  }
}

}  // namespace talweg
