// Takes Gauss-Newton steps for several small fits at once, with one fit in each vector lane.
//
// Alone, such a fit mostly waits for the divisions of its tiny factorizations. Only a smooth fit
// whose full steps all go about as predicted is finished here; any other is left for Descent to
// start afresh. No lane's numbers depend on another's.
#pragma once

#include <array>
#include <atomic>

#include "talweg/least_squares/batch.hpp"

namespace talweg {

class Lockstep final : RowVisitor {
 public:
  static constexpr Index lanes = 8;

  /// A fit ends with one unchecked step, once its relative offset is within `tolerance` and the
  /// step changes no variable by more than the fraction `longest_last_step`.
  Lockstep(VectorFunction& residuals, const Batch& batch, const BatchResults& results,
           double tolerance, double longest_last_step);

  /// Tries the pending fits among `count` of them, at most `lanes`. Returns each one's evaluations.
  std::array<Index, lanes> fit(Index first, Index count, const std::atomic<bool>& abandoned);

 private:
  using Lanes = Eigen::Array<double, lanes, 1>;
  enum class State { out, running, finished };

  struct Variable {
    Index index;
    double lower, upper;
    Lanes start, x, step;
    /// The squared length of the Jacobian's column, at its longest so far.
    Lanes longest;
    Lanes reciprocal_pivot, variance;
  };

  void begin(Index chunks) override;
  void add(Index chunk, const RowBlock& block) override;

  bool admit(Index lane);
  bool evaluate(Index lane);
  void find_steps(bool first_round);
  State advance(Index lane);
  void find_variances();
  void store(Index lane, Index evaluations);

  Index place(Index i, Index j) const { return i + j * (size_ + 1); }
  double squares(Index lane) const { return gram_[place(size_, size_)][lane]; }

  VectorFunction& residuals_;
  const Batch& batch_;
  const BatchResults& results_;
  const double tolerance_, longest_last_step_;
  bool suits_ = false, in_one_chunk_ = false;
  Index size_ = 0, first_ = 0;

  /// Those that are free to move.
  std::vector<Variable> variables_;
  /// The upper triangles of [J r]'[J r], and of U in its factorization U' D U.
  std::vector<Lanes> gram_, factor_;
  /// What the step promises to take from the sum of squares, and what the last one promised.
  Lanes promise_, last_promise_, last_squares_;
  /// Squared lengths, in the scale that Descent would use.
  Lanes length_, radius_;
  /// The least pivot, as a share of its diagonal entry.
  Lanes conditioning_;

  // The evaluation in progress.
  Vector point_;
  Matrix sums_;
  std::vector<const double*> columns_;
};

}  // namespace talweg
