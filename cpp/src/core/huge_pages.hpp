#pragma once

#include <cstdint>

#ifdef __linux__
#include <sys/mman.h>
#endif

#include "talweg/core/types.hpp"

namespace talweg {

/// Resizes a matrix that is yet to be filled. In small pages, the faults of a large one cost as
/// much as many passes over it.
inline void resize_in_huge_pages(Matrix& matrix, Index rows, Index columns) {
  matrix.resize(rows, columns);
#ifdef MADV_HUGEPAGE
  constexpr std::uintptr_t page = 1 << 21;
  const auto begin = reinterpret_cast<std::uintptr_t>(matrix.data());
  const std::uintptr_t first = (begin + page - 1) / page * page;
  const std::uintptr_t end = (begin + matrix.size() * sizeof(double)) / page * page;
  if (end > first) madvise(reinterpret_cast<void*>(first), end - first, MADV_HUGEPAGE);
#endif
}

}  // namespace talweg
