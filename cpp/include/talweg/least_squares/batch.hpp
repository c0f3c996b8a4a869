// One model fitted to many sets of data, and one set of data reduced for fitting elsewhere.
#pragma once

#include <cstdint>
#include <vector>

#include "talweg/least_squares/nonlinear.hpp"

namespace talweg {

/// Values for each fit, one after another. With a stride of zero all fits share them.
struct PerFit {
  const double* values = nullptr;
  Index stride = 0;

  const double* operator[](Index fit) const { return values + fit * stride; }
};

struct Batch {
  Index fits = 0;
  PerFit starts;
  /// One for each of the function's data inputs.
  std::vector<PerFit> data;
  Box box;
  /// Variables that each fit holds at its own start.
  std::vector<Index> pinned;
  LeastSquaresOptions options;
};

/// The caller's storage. Each array has an entry per fit, or the first two a row per fit.
struct BatchResults {
  static constexpr std::int8_t pending = -1;

  double* x;
  /// The diagonal of the inverse of J'J, with variables on a bound held there and marked NaN.
  double* variances;
  double* sum_of_squares;
  std::int64_t *rank, *evaluations;
  /// A Reason, written last. Only fits that are `pending` are made, so a batch can be resumed.
  std::int8_t* reason;
};

/// Fits on all threads, each with a clone of `residuals`. False, with nothing done, if it has none.
bool fit_in_parallel(const VectorFunction& residuals, const Batch& batch,
                     const BatchResults& results);

/// Fits in order, so after an exception the first pending fit is the one that threw. Leaves the
/// function's data inputs pointing into the batch.
void fit_in_order(VectorFunction& residuals, const Batch& batch, const BatchResults& results);

/// The upper triangle R with R'R = [J r]'[J r] at x. For least squares, its rows can stand in for
/// all of the function's.
Matrix triangular_factor(VectorFunction& residuals, const Vector& x);

}  // namespace talweg
