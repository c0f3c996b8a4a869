#include "talweg/linear_programs/program.hpp"

namespace talweg {

SparseColumns SparseColumns::transposed(int row_count) const {
  SparseColumns result;
  result.starts.assign(row_count + 1, 0);
  result.rows.resize(rows.size());
  result.values.resize(rows.size());
  for (const int row : rows) ++result.starts[row + 1];
  for (int i = 0; i < row_count; ++i) result.starts[i + 1] += result.starts[i];
  std::vector<int> next(result.starts);
  for (int j = 0; j < columns(); ++j) {
    for (int k = starts[j]; k < starts[j + 1]; ++k) {
      const int place = next[rows[k]]++;
      result.rows[place] = j;
      result.values[place] = values[k];
    }
  }
  return result;
}

}  // namespace talweg
