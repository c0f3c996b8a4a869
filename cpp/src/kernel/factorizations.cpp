#include "talweg/dense/algebra.hpp"
#include "talweg/kernel/instruction.hpp"

namespace talweg::kernel {

// A column-major map of a graph's matrix is its transpose.
void compute_factorization(const Node& node, double* out, const double* a, const double* b) {
  const Index n = node.p;
  const Eigen::Map<const Matrix> transposed(a, n, n);
  bool defined = true;
  if (node.op == Op::solve) {
    const Index columns = node.size / n;
    Lu lu;
    defined = lu.factor(node.first_flag ? Matrix(transposed) : Matrix(transposed.transpose()));
    Matrix x = Eigen::Map<const Matrix>(b, columns, n).transpose();
    lu.solve_in_place(target(x));
    Eigen::Map<Matrix>(out, columns, n) = x.transpose();
  } else if (node.op == Op::cholesky) {
    Cholesky cholesky;
    defined = cholesky.factor(transposed);
    for (Index i = 0; i < n; ++i) {
      for (Index j = 0; j < n; ++j) out[i * n + j] = j <= i ? cholesky.lower()(i, j) : 0;
    }
  } else if (node.op == Op::slogdet) {
    Lu lu;
    lu.factor(transposed);
    out[0] = lu.permutation_sign();
    out[1] = 0;
    for (const double pivot : lu.factors().diagonal()) {
      out[0] *= scalar_value(Op::sign, pivot, 0, 0);
      out[1] += std::log(std::fabs(pivot));
    }
  } else if ((defined = transposed.allFinite())) {
    const Spectrum spectrum = symmetric_spectrum(transposed);
    Eigen::Map<Vector>(out, n) = spectrum.values;
    Eigen::Map<Matrix>(out + n, n, n) = spectrum.vectors.transpose();
  }
  if (!defined) std::fill_n(out, node.size, not_a_number);
}

}  // namespace talweg::kernel
