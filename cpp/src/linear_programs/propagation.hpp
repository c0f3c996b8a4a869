#pragma once

#include "certificates.hpp"

namespace talweg::simplex {

/// A value this close to a whole number is rounded, and the rounded point is then checked.
inline constexpr double integer_tolerance = 1e-6;

/// The extreme of a row's activity in one direction, apart from its infinite terms.
struct Extreme : Sum {
  int infinite_terms = 0;
};

/// Tightens the bounds of variables from the least and greatest activity of each row.
class Propagator {
 public:
  /// Refers to `program`.
  Propagator(const LinearProgram& program, double tolerance);

  /// Column i of this holds row i of the program.
  const SparseColumns& by_rows() const { return by_rows_; }
  /// The least value of sign times the row.
  Extreme least_activity(int row, double sign, const Limits& box) const;

  /// Follows up a change to one variable, tightening integers only. False if no point is left.
  bool propagate(Limits& box, int changed);
  /// Looks at all rows.
  bool propagate_all(Limits& box, bool continuous_too);

 private:
  void enqueue_rows_of(int j);
  bool drain(Limits& box, bool continuous_too);
  bool tighten_by(int row, double sign, Limits& box, bool continuous_too);

  const LinearProgram& program_;
  double tolerance_;
  SparseColumns by_rows_;
  std::vector<int> queue_;
  std::vector<char> queued_;
};

}  // namespace talweg::simplex
