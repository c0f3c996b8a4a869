// Any bytes are refused with a line number, or give a model whose parts agree.
#include "talweg/linear_programs/mps.hpp"

#include <cmath>
#include <cstdlib>
#include <stdexcept>

namespace {

void require(bool holds) {
  if (!holds) std::abort();
}

void check(const talweg::MpsModel& model) {
  const talweg::LinearProgram& program = model.program;
  const talweg::SparseColumns& matrix = program.matrix;
  const int rows = program.rows(), columns = program.columns();
  require(matrix.columns() == columns && std::ssize(model.column_names) == columns);
  require(std::ssize(program.lower) == columns && std::ssize(program.upper) == columns);
  require(std::ssize(program.row_upper) == rows && std::ssize(model.row_names) == rows);
  require(program.domains.empty() || std::ssize(program.domains) == columns);
  require(matrix.starts.back() == std::ssize(matrix.rows));
  require(matrix.values.size() == matrix.rows.size());
  for (int j = 0; j < columns; ++j) {
    int previous = -1;
    for (int k = matrix.starts[j]; k < matrix.starts[j + 1]; previous = matrix.rows[k++]) {
      require(previous < matrix.rows[k] && matrix.rows[k] < rows && matrix.values[k] != 0);
    }
  }
  for (const auto* positions : {&model.quadratic_rows, &model.quadratic_columns}) {
    require(positions->size() == model.quadratic_values.size());
    for (const int j : *positions) require(j >= 0 && j < columns);
  }
  for (const auto* numbers : {&program.cost, &program.lower, &program.upper, &program.row_lower,
                              &program.row_upper, &matrix.values, &model.quadratic_values}) {
    for (const double number : *numbers) require(!std::isnan(number));
  }
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const char* bytes, std::size_t size) {
  try {
    check(talweg::parse_mps({bytes, size}));
  } catch (const std::invalid_argument& error) {
    require(std::string_view(error.what()).starts_with("line "));
  }
  return 0;
}
