// The positive definite matrix of SQP's subproblem, from gradients or from the true Hessian.
#pragma once

#include <vector>

#include "talweg/constrained/dual_active_set.hpp"

namespace talweg::constrained {

/// The span of some constraints' normals, in the coordinates x[i] * weights[i].
class Face {
 public:
  Face() = default;
  /// `sides` has an entry per variable, and then per row of `jacobian`.
  Face(const std::vector<Side>& sides, const Matrix& jacobian, const Vector& weights);

  /// The orthogonal projection on the normals.
  Matrix projector() const;

  /// `hessian` along the face, and the identity across it.
  Matrix restricted(const Matrix& hessian) const;

  /// The rows' coefficients in the projection of v.
  Vector coefficients(const Vector& v) const;

 private:
  Index row_count_ = 0;
  std::vector<Index> variables_, rows_;
  // The rows' normals, without the entries of `variables_`, are basis_ * triangle_.
  Matrix basis_, triangle_;
};

class Curvature {
 public:
  const Matrix& matrix() const { return model_; }

  /// Starts again from a diagonal matrix, whose level the first update will set.
  void reset(const Vector& diagonal);

  /// The damped BFGS update for a step s over which the Lagrangian's gradient changed by y.
  void update(const Vector& s, const Vector& y);

  /// Takes the true Hessian. `metric` is a positive diagonal that dominates it.
  void measure(const Matrix& hessian, const Vector& metric);

  /// Makes the true Hessian positive definite, and leaves it unchanged along the face if it can.
  void convexify(const std::vector<Side>& sides, const Matrix& jacobian);

  /// The part of the rows' multipliers that convexify() alone is the cause of, for this step.
  Vector added_multipliers(const Vector& step) const;

  /// A few directions along the face in which the true Hessian is negative or flat, worst first.
  std::vector<Vector> doubtful_directions(const std::vector<Side>& sides,
                                          const Matrix& jacobian) const;

 private:
  bool is_definite(const Matrix& matrix, double shift, double least_pivot) const;
  double least_shift(const Matrix& matrix) const;

  Matrix model_, scaled_;
  mutable Matrix work_;
  Vector weights_;
  Face face_;
  double stiffness_ = 0;
  bool guessed_ = true;
};

}  // namespace talweg::constrained
