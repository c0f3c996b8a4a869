#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "talweg/linear_programs/program.hpp"

namespace talweg {

/// What an MPS or QPS file holds. The objective is cost'x + x'Qx/2 + constant, as written: it is
/// not negated when `maximize` is set.
struct MpsModel {
  LinearProgram program;
  bool maximize = false;
  /// The entries of Q, both triangles. Entries that share a position add up.
  std::vector<int> quadratic_rows, quadratic_columns;
  std::vector<double> quadratic_values;
  std::string name;
  std::vector<std::string> row_names, column_names;
  /// Where the file was read in one of several possible ways.
  std::vector<std::string> warnings;
};

/// Reads free or fixed MPS from any bytes, in time and memory proportional to their number.
/// Throws std::invalid_argument, with a message that starts "line N: ", if they are malformed.
MpsModel parse_mps(std::string_view text);

}  // namespace talweg
