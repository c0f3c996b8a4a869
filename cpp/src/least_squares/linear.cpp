#include "talweg/least_squares/linear.hpp"

#include <algorithm>
#include <cmath>

#include "row_blocks.hpp"
#include "talweg/dense/algebra.hpp"
#include "talweg/dense/qr.hpp"
#include "talweg/dense/svd.hpp"
#include "talweg/dense/triangular.hpp"
#include "talweg/least_squares/covariance.hpp"

namespace talweg {
namespace {

// The normal equations lose twice the digits of the scaled condition number. Refinement wins them
// back for x but not for the covariance, so they are chosen unasked only when few are at stake.
constexpr double condition_to_choose_cholesky = 1e3, condition_to_allow_cholesky = 1e6;

Matrix columns_times(Matrix a, const Vector& factors) {
  for (Index j = 0; j < a.cols(); ++j) a.col(j) *= factors[j];
  return a;
}

Matrix rows_times(Matrix a, const Vector& factors) {
  for (Index j = 0; j < a.cols(); ++j) a.col(j).array() *= factors.array();
  return a;
}

class LinearSolver {
 public:
  explicit LinearSolver(const LinearProblem& problem)
      : blocks_(problem), rows_(problem.a.rows), n_(problem.a.columns), sides_(problem.b.columns) {}

  LinearSolution solve(LinearMethod method) {
    LinearSolution solution;
    const bool asked = method == LinearMethod::cholesky;
    if ((asked || method == LinearMethod::automatic) &&
        by_cholesky(asked ? condition_to_allow_cholesky : condition_to_choose_cholesky)) {
      solution.method = LinearMethod::cholesky;
    } else if (asked) {
      return solution;
    } else {
      take(blocks_.trapezoid());
      solution.method = method == LinearMethod::svd ? method : LinearMethod::qr;
      method == LinearMethod::svd ? by_svd() : by_qr();
    }
    solution.rank = rank_;
    if (rank_ < n_) {
      solution.condition = take_shortest();
    } else {
      const Vector weights = true_lengths();
      solution.condition =
          condition(columns_times(factor_, weights), rows_times(inverse_, weights.cwiseInverse()));
    }
    const Vector squares = refine(solution.method == LinearMethod::cholesky);

    const Vector to_original = blocks_.gains().head(n_).cwiseQuotient(lengths_);
    const Vector sides = blocks_.gains().tail(sides_).cwiseInverse();
    solution.x = rows_times(columns_times(y_, sides), to_original);
    solution.residual_norms = squares.cwiseSqrt().cwiseProduct(sides);
    if (rows_ >= n_) {
      Covariance covariance;
      covariance.compute(factor_, tolerance());
      solution.covariance =
          columns_times(rows_times(covariance.unscaled, to_original), to_original);
    }
    return solution;
  }

 private:
  double tolerance() const {
    return 8 * epsilon * std::max<double>(std::min(rows_, n_), std::sqrt(std::max(rows_, n_)));
  }

  // Splits [R c], and scales R's columns to unit length.
  void take(const Matrix& reduced) {
    factor_ = reduced.leftCols(n_);
    right_ = reduced.rightCols(sides_);
    lengths_.resize(n_);
    for (Index j = 0; j < n_; ++j) {
      const double length =
          std::sqrt(inner_product(&factor_(0, j), &factor_(0, j), factor_.rows()));
      lengths_[j] = length > 0 ? length : 1;
    }
    factor_ = columns_times(std::move(factor_), lengths_.cwiseInverse());
  }

  // The lengths of the columns before any gain, relative to the longest.
  Vector true_lengths() const {
    const Vector lengths = lengths_.cwiseQuotient(blocks_.gains().head(n_));
    return lengths / lengths.maxCoeff();
  }

  bool by_cholesky(double largest_condition) {
    if (rows_ < n_) return false;
    Matrix gram = blocks_.gram();
    if (!cholesky_upper(gram, n_, gram.cols(), std::pow(largest_condition, -2))) return false;
    take(gram);
    invert_upper(factor_, n_, inverse_);
    if (!(inverse_.norm() <= largest_condition)) return false;
    rank_ = n_;
    y_ = product(inverse_, right_);
    return true;
  }

  void by_qr() {
    PivotedQr qr;
    qr.packed.resize(factor_.rows(), n_ + sides_);
    qr.packed.leftCols(n_) = factor_;
    qr.packed.rightCols(sides_) = right_;
    rank_ = qr.factor(n_, tolerance());
    right_ = qr.packed.topRightCorner(rank_, sides_);
    if (rank_ < n_) {
      equations_.setZero(n_, rank_);
      for (Index k = 0; k < n_; ++k) {
        for (Index i = 0; i < std::min(rank_, k + 1); ++i) {
          equations_(qr.source(k), i) = qr.packed(i, k);
        }
      }
      return;
    }
    Matrix inverse;
    invert_upper(qr.packed, n_, inverse);
    for (Index side = 0; side < sides_; ++side) solve_upper(qr.packed, n_, &right_(0, side));
    inverse_.resize(n_, n_);
    y_.resize(n_, sides_);
    for (Index k = 0; k < n_; ++k) {
      inverse_.row(qr.source(k)) = inverse.row(k);
      y_.row(qr.source(k)) = right_.row(k);
    }
  }

  void by_svd() {
    const Svd svd = singular_value_decomposition(factor_);
    rank_ = (svd.values.array() > tolerance() * svd.values[0]).count();
    right_ = transpose_product(svd.u.leftCols(rank_), right_);
    if (rank_ < n_) {
      equations_ = columns_times(svd.v.leftCols(rank_), svd.values);
    } else {
      inverse_ = columns_times(svd.v, svd.values.cwiseInverse());
      y_ = product(inverse_, right_);
    }
  }

  // Solves the equations that remain with the shortest x in the caller's units, by QR of their
  // transpose. Sorting its rows keeps that stable when their sizes differ (Cox and Higham, 1998).
  // Returns the condition number.
  double take_shortest() {
    y_.setZero(n_, sides_);
    if (rank_ == 0) return infinity;
    const Vector weights = true_lengths().cwiseMax(1e-120);
    std::vector<std::pair<double, Index>> order;
    for (Index j = 0; j < n_; ++j)
      order.emplace_back(equations_.row(j).isZero(0) ? 0 : -weights[j], j);
    std::sort(order.begin(), order.end());
    PivotedQr qr;
    qr.packed.resize(n_, rank_);
    for (Index k = 0; k < n_; ++k)
      qr.packed.row(k) = -order[k].first * equations_.row(order[k].second);
    const Index rank = qr.factor(rank_, 0);
    Matrix sorted = Matrix::Zero(n_, sides_);
    for (Index side = 0; side < sides_; ++side) {
      for (Index k = 0; k < rank; ++k) sorted(k, side) = right_(qr.source(k), side);
      solve_upper_transposed(qr.packed, rank, &sorted(0, side));
    }
    qr.multiply_by_q(sorted);
    for (Index k = 0; k < n_; ++k) y_.row(order[k].second) = -order[k].first * sorted.row(k);
    if (rank < rows_) return infinity;
    Matrix triangle = Matrix::Zero(rank, rank), inverse;
    for (Index j = 0; j < rank; ++j) std::copy_n(&qr.packed(0, j), j + 1, &triangle(0, j));
    invert_upper(triangle, rank, inverse);
    return condition(triangle, inverse);
  }

  static double condition(const Matrix& square, const Matrix& inverse) {
    if (!inverse.allFinite()) return infinity;
    if (square.rows() > 100) return estimate_norm(square) * estimate_norm(inverse);
    const Vector values = singular_value_decomposition(square, false).values;
    return values[0] / values[values.size() - 1];
  }

  // Iterative refinement through the seminormal equations (Björck, 1987). With residuals in twice
  // the precision it also removes the error that grows with the square of the condition number.
  // Returns the sums of squared residuals.
  Vector refine(bool normal_equations) {
    const double condition = rank_ == n_ ? inverse_.norm() : infinity;
    const double contraction = 16 * epsilon * condition * (normal_equations ? condition : 1);
    const bool precise =
        static_cast<double>(rows_) * n_ * sides_ <= 1e5 ||
        (sides_ <= 4 && contraction < 0.1 && condition > condition_to_choose_cholesky);
    const Vector shrink = lengths_.cwiseInverse();
    Vector squares;
    for (int round = 0;; ++round) {
      const Matrix gradient = blocks_.gradient(rows_times(y_, shrink), precise, squares);
      if (!(contraction < 0.1) || !(precise || normal_equations)) break;
      const Matrix projection = transpose_product(inverse_, rows_times(gradient, shrink));
      const Matrix change = product(inverse_, projection);
      if (!change.allFinite()) break;
      y_ += change;
      bool settled = true;
      for (Index k = 0; k < sides_; ++k) {
        squares[k] = std::max(0.0, squares[k] - projection.col(k).squaredNorm());
        settled &= contraction * change.col(k).norm() <= epsilon * y_.col(k).norm();
      }
      if (settled || round == 5) break;
    }
    return squares;
  }

  RowBlocks blocks_;
  Index rows_, n_, sides_, rank_ = 0;
  Vector lengths_;
  // In the units where columns have unit length: minimize |factor y - right|.
  Matrix factor_, right_, y_;
  /// At full rank, F with F F' the inverse of factor' factor.
  Matrix inverse_;
  /// Otherwise, the independent conditions equations' y = right.
  Matrix equations_;
};

}  // namespace

LinearSolution solve_linear(const LinearProblem& problem, LinearMethod method) {
  return LinearSolver(problem).solve(method);
}

Matrix reduce_linear(const LinearProblem& problem) {
  RowBlocks blocks(problem);
  Matrix reduced = blocks.trapezoid();
  return columns_times(std::move(reduced), blocks.gains().cwiseInverse());
}

}  // namespace talweg
