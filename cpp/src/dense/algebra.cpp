#include "talweg/dense/algebra.hpp"

#include <utility>

namespace talweg {
namespace {

Index rows_of(DenseOperand a) { return a.transposed ? a.columns : a.rows; }
Index columns_of(DenseOperand a) { return a.transposed ? a.rows : a.columns; }

Vector multiply(DenseOperand a, const VectorView& x) {
  Vector y = Vector::Zero(rows_of(a));
  dense_routines().add_vector_product(1, a, x.data(), y.data());
  return y;
}

Matrix multiply(DenseOperand a, DenseOperand b) {
  Matrix c = Matrix::Zero(rows_of(a), columns_of(b));
  dense_routines().add_product(1, a, b, target(c));
  return c;
}

void solve_with_cholesky(const Matrix& lower, DenseTarget b) {
  dense_routines().solve_triangular(operand(lower), true, false, b);
  dense_routines().solve_triangular(operand(lower, true), true, false, b);
}

}  // namespace

Vector times(const MatrixView& a, const VectorView& x) { return multiply(operand(a), x); }

Vector transpose_times(const MatrixView& a, const VectorView& x) {
  return multiply(operand(a, true), x);
}

Matrix product(const MatrixView& a, const MatrixView& b) {
  return multiply(operand(a), operand(b));
}

Matrix transpose_product(const MatrixView& a, const MatrixView& b) {
  return multiply(operand(a, true), operand(b));
}

Matrix product_transpose(const MatrixView& a, const MatrixView& b) {
  return multiply(operand(a), operand(b, true));
}

bool Cholesky::factor(const MatrixView& a, double shift) {
  lower_ = a;
  lower_.diagonal().array() += shift;
  return dense_routines().cholesky(target(lower_));
}

Vector Cholesky::solve(const VectorView& b) const {
  Vector x = b;
  solve_with_cholesky(lower_, target(x));
  return x;
}

Matrix Cholesky::inverse() const {
  Matrix x = Matrix::Identity(lower_.rows(), lower_.rows());
  solve_with_cholesky(lower_, target(x));
  return x;
}

bool Lu::factor(const MatrixView& a) {
  factors_ = a;
  exchanges_.resize(a.rows());
  dense_routines().lu(target(factors_), exchanges_.data());
  return factors_.diagonal().allFinite() && (factors_.diagonal().array() != 0).all();
}

Vector Lu::solve(const VectorView& b) const {
  Vector x = b;
  solve_in_place(target(x));
  return x;
}

void Lu::solve_in_place(DenseTarget b) const {
  for (Index j = 0; j < b.columns; ++j) {
    double* column = b.data + j * b.stride;
    for (Index k = 0; k < b.rows; ++k) std::swap(column[k], column[exchanges_[k]]);
  }
  dense_routines().solve_triangular(operand(factors_), true, true, b);
  dense_routines().solve_triangular(operand(factors_), false, false, b);
}

int Lu::permutation_sign() const {
  int sign = 1;
  for (Index k = 0; k < factors_.rows(); ++k) {
    if (exchanges_[k] != k) sign = -sign;
  }
  return sign;
}

}  // namespace talweg
