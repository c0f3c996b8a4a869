// Passes over a tall linear problem, by blocks of rows and on several threads. The split depends on
// the shape alone, so the results do not depend on the number of threads.
#pragma once

#include <functional>

#include "talweg/dense/routines.hpp"
#include "talweg/least_squares/linear.hpp"

namespace talweg {

/// Works on [a b] with its rows weighted and its columns multiplied by `gains`.
class RowBlocks {
 public:
  explicit RowBlocks(const LinearProblem& problem);

  /// Powers of two, which keep the squares of the columns within range.
  const Vector& gains() const { return gains_; }

  /// The upper triangle of a'a, and then a'b.
  Matrix gram();

  /// R and then Q'b; or the rows themselves, if there are fewer of them than unknowns.
  Matrix trapezoid();

  /// a'(b - a x), and the squared norms of b - a x. `precise` doubles the working precision.
  Matrix gradient(const Matrix& x, bool precise, Vector& squares) const;

 private:
  /// Visits each block with its chunk's own copy of `zero`, and returns the copies.
  std::vector<Matrix> accumulate(const Matrix& zero,
                                 const std::function<void(DenseTarget, Matrix&)>& visit) const;
  void gather(Index first, DenseTarget block) const;
  bool regauge(const Vector& squares);

  const LinearProblem& problem_;
  Index rows_, unknowns_, width_;
  Vector gains_;
  bool gauged_ = false;
};

}  // namespace talweg
