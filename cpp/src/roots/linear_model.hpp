// The linear model of a system: a Jacobian J, weights R for the equations and D for the variables,
// and Broyden's corrections. Products and solves use A = R J / D plus those corrections, which are
// kept as pairs of vectors so that a banded J stays banded.
#pragma once

#include <algorithm>
#include <vector>

#include "talweg/core/function.hpp"
#include "talweg/dense/algebra.hpp"
#include "talweg/dense/banded_lu.hpp"

namespace talweg::roots {

class LinearModel {
 public:
  LinearModel(VectorFunction& function, std::optional<Bandwidth> given_band)
      : function_(function), given_band_(given_band) {}

  /// Evaluates J at x, whose variables have the magnitudes `sizes`.
  void evaluate(const Vector& x, const Vector& values, const Vector& sizes);
  Matrix& jacobian() { return jacobian_; }

  /// From now on takes difference quotients in place of the function's own Jacobian.
  void distrust_jacobian() { distrusts_ = true; }
  Source source() const { return distrusts_ ? Source::finite_difference : function_.derivatives(); }

  /// |J| times `sizes`: how large the terms of each equation are.
  Vector term_sizes(const Vector& sizes) const;

  /// Row weights that bring every equation to size one, whatever the units.
  Vector balancing_weights(const Vector& values, const Vector& sizes) const;
  /// The norms of the columns of R J.
  Vector column_norms(const Vector& rows) const;

  /// Sets the weights and drops the corrections.
  void factor(const Vector& rows, const Vector& columns);
  /// If so, `solve` gives a damped least-squares solution.
  bool singular() const { return form_ == Form::damped; }

  Vector times(const Vector& z) const;
  Vector transpose_times(const Vector& r) const;
  Vector solve(const Vector& r) const;

  /// Makes the model map z to `change`. False if that would make it singular.
  bool correct(const Vector& z, const Vector& change);
  Index corrections() const { return static_cast<Index>(corrections_.size()); }

 private:
  enum class Form { banded, dense, damped };

  /// A gains u v', and its inverse H loses w v' H.
  struct Correction {
    Vector u, v, w;
  };

  Index first_row(Index j) const { return std::max<Index>(0, j - band_.above); }
  Index end_row(Index j) const { return std::min(jacobian_.rows(), j + band_.below + 1); }

  void find_band();
  void difference(const Vector& x, const Vector& values, const Vector& sizes, Index first,
                  Index spacing, double relative_step = 1e-7);
  Matrix weighted() const;
  Vector uncorrected_transpose_times(const Vector& r) const;

  VectorFunction& function_;
  std::optional<Bandwidth> given_band_;
  bool distrusts_ = false;
  Matrix jacobian_;
  Bandwidth band_{};
  Vector rows_, inverse_columns_;
  Form form_ = Form::dense;
  BandedLu banded_;
  Lu dense_;
  Cholesky damped_;
  std::vector<Correction> corrections_;
};

}  // namespace talweg::roots
