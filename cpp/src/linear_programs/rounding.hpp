#pragma once

#include "cuts.hpp"

namespace talweg::simplex {

/// A sparse sum of terms.
class TermSum {
 public:
  explicit TermSum(int variables) : places_(variables, -1) {}

  const std::vector<Term>& terms() const { return terms_; }
  void add(int variable, double coefficient) {
    int& place = places_[variable];
    if (place < 0) {
      place = static_cast<int>(terms_.size());
      terms_.push_back({variable, 0});
    }
    double& sum = terms_[place].coefficient;
    sum += coefficient;
    if (std::fabs(sum) <= 1e-13 * std::fabs(coefficient)) sum = 0;
  }
  void clear() {
    for (const Term& term : terms_) places_[term.variable] = -1;
    terms_.clear();
  }

 private:
  std::vector<Term> terms_;
  std::vector<int> places_;
};

/// Turns equations among the structural and logical variables into cuts.
class Rounding {
 public:
  Rounding(const Simplex& optimal, const SparseColumns& by_rows, int model_rows);

  /// Mixed-integer rounding of sign * sum(equation) <= 0, at the best of several scales and choices
  /// of bounds (Marchand and Wolsey, 2001).
  std::optional<Cut> searched(const std::vector<Term>& equation, double sign);
  /// The same at scale one. For a row of the tableau, this is Gomory's mixed-integer cut.
  std::optional<Cut> plain(const std::vector<Term>& equation);
  /// A lifted cover inequality, if the integers of the equation are binary.
  std::optional<Cut> cover(const std::vector<Term>& equation, double sign);

  /// From the variable's value to the nearest of its bounds, constant or variable.
  double distance_to_bounds(int k) const;
  bool is_variable_bound(int row) const { return is_variable_bound_[row]; }

 private:
  /// x >= or <= slope * (an integer variable) + offset.
  struct Bound {
    int integer = -1;
    double slope = 0, offset = 0, distance = unbounded;
  };
  /// direction * (variable - bound), which is not negative, times a coefficient.
  struct Shifted {
    int variable;
    double direction, coefficient;
    Bound bound;
  };

  void note_variable_bounds(int row);
  bool shift(const std::vector<Term>& equation, double sign, bool from_tableau);
  void complement(Shifted& term);
  double depth_at(double scale) const;
  std::optional<Cut> rounded(double scale);
  std::optional<Cut> unshifted();
  std::optional<Cut> cleaned(Sum upper) const;

  const LinearProgram& program_;
  const Limits& limits_;
  const SparseColumns& by_rows_;
  int n_;
  Values values_;
  std::vector<char> is_integer_, is_variable_bound_;
  std::vector<Bound> below_, above_;

  // The inequality at hand: sum(integers_) + sum(continuous_) <= side_.
  std::vector<Shifted> integers_, continuous_;
  Sum side_;
  TermSum sum_;
};

}  // namespace talweg::simplex
