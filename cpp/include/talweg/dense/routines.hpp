// The dense loops that are built per instruction set. Matrices are column-major, and a `stride` is
// the distance between columns. dense/algebra.hpp wraps these for talweg::Matrix.
#pragma once

#include <cstddef>

#include "talweg/core/simd.hpp"

namespace talweg {

/// A stored matrix of `rows` by `columns`, to be used as it is or transposed.
struct DenseOperand {
  const double* data;
  std::ptrdiff_t rows, columns, stride;
  bool transposed = false;
};

struct DenseTarget {
  double* data;
  std::ptrdiff_t rows, columns, stride;
};

struct DenseRoutines {
  /// c += factor * a * b
  void (*add_product)(double factor, DenseOperand a, DenseOperand b, DenseTarget c);
  /// y += factor * a * x
  void (*add_vector_product)(double factor, DenseOperand a, const double* x, double* y);
  /// Overwrites b with the solution of t * x = b. `lower` names the stored triangle.
  void (*solve_triangular)(DenseOperand t, bool lower, bool unit_diagonal, DenseTarget b);
  /// Overwrites the lower triangle with its Cholesky factor; false unless positive definite.
  bool (*cholesky)(DenseTarget a);
  /// LU with partial pivoting, in place. Step k exchanged rows k and exchanges[k].
  void (*lu)(DenseTarget a, int* exchanges);
};

TALWEG_DISPATCH(DenseRoutines, dense_routines)

}  // namespace talweg
