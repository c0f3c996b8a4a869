#pragma once

#include "simplex.hpp"

namespace talweg::simplex {

struct Term {
  int variable;
  double coefficient;
};

/// The inequality sum(terms) <= upper, with coefficients of Euclidean length one.
struct Cut {
  std::vector<Term> terms;
  double upper = 0;
  double depth = 0;  ///< The distance by which it cuts off the present point.
};

/// Up to `most` inequalities that every integer point within the limits meets, and that the optimum
/// of the relaxation does not. Rows from `model_rows` on are earlier cuts.
std::vector<Cut> find_cuts(const Simplex& optimal, int model_rows, int most, Budget& budget);

}  // namespace talweg::simplex
