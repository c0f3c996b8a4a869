#pragma once

#include <vector>

#include "talweg/core/types.hpp"

namespace talweg {

struct SparseEntry {
  int row, column;
  double value;
};

/// A matrix as a list of entries. Entries that share a position add up.
struct SparseEntries {
  Index rows = 0, columns = 0;
  std::vector<SparseEntry> entries;
};

}  // namespace talweg
