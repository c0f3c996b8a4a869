#pragma once

#include "budget.hpp"
#include "certificates.hpp"
#include "presolve.hpp"

namespace talweg::simplex {

/// The best point known. It admits only points that are feasible for the original program.
class Incumbent {
 public:
  /// Refers to all of these. Wants only points below `cutoff`.
  Incumbent(const LinearProgram& original, const Reduction& reduction, Budget& budget,
            double cutoff);

  /// Rounds the integers of a point of the reduced program. If that breaks a constraint, solves for
  /// the continuous variables again. True if the point is the new best.
  bool offer(const Values& reduced_point);

  bool exists() const { return !best_.x.empty(); }
  double objective() const { return best_.objective; }
  /// No better point has an objective above this.
  double cutoff() const { return cutoff_; }
  /// The value of a variable of the reduced program.
  double value(int j) const { return best_.x[reduction_.kept[j]]; }
  /// Holds x, its activities and its objective.
  const ProgramSolution& solution() const { return best_; }
  double violation() const { return violation_; }
  /// Whether numerical trouble kept the last offer from being judged.
  bool is_undecided() const { return undecided_; }

 private:
  bool complete(Values& x);

  const LinearProgram& original_;
  const Reduction& reduction_;
  Budget& budget_;
  Limits limits_;
  Units units_;
  double cutoff_, step_ = 0, violation_ = 0;
  bool undecided_ = false;
  ProgramSolution best_;
};

}  // namespace talweg::simplex
