// Minimizes a linear model within a trust region and a box.
#pragma once

#include <vector>

#include "linearizer.hpp"
#include "talweg/dense/qr.hpp"

namespace talweg {

class Subproblem {
 public:
  struct Step {
    /// The decrease of the model, and the scaled length of the step.
    double predicted, length;
    /// Whether the trust region shortened it.
    bool limited;
    double damping;
  };

  /// The variables that may move. Set these, and then call `pose`.
  std::vector<Index> free;
  /// The rank of their columns, and the decrease that a full Gauss-Newton step promises.
  Index rank = 0;
  double decrement = 0;

  /// The model must outlive the calls of `solve`.
  void pose(const LinearModel& model, double rank_tolerance);

  /// Finds a point in `box` with |scale * (point - x)| within about `radius`. `correction`, unless
  /// null, is added to J'J, provided that the sum is positive definite.
  Step solve(const Vector& scale, double radius, const Box& box, const Matrix* correction,
             Vector& point, double least_damping = 0);

 private:
  void truncate(double rank_tolerance);
  bool factor(double damping);
  bool factor_normal_equations(double damping);
  void factor_rows(double damping);
  double back_substitute();
  double fit_damping(double damping, double radius, double& length);
  void respect(const Box& box, double damping);
  double decrease(const Vector& step, double damping);

  const LinearModel* model_ = nullptr;
  const Vector* scale_ = nullptr;
  const Matrix* correction_ = nullptr;
  /// The free variables that this step has not yet driven to a bound, and those that it has.
  std::vector<Index> moving_, stopped_;
  /// U and y, such that the moving variables' step solves U p = -y.
  Matrix triangle_;
  /// An ill-conditioned model without its null space: `rank` rows, with the residual last.
  Matrix rows_, scratch_rows_;
  double least_pivot_ = 0;
  PivotedQr qr_;
  Vector step_, target_, clipped_, work_;
};

}  // namespace talweg
