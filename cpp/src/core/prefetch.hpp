#pragma once

#include <cstddef>

namespace talweg {

/// Into the second-level cache, which can wait on more lines at once than the first.
inline void prefetch([[maybe_unused]] const double* entries,
                     [[maybe_unused]] std::ptrdiff_t count) {
#ifdef __GNUC__
  for (std::ptrdiff_t at = 0; at < count; at += 8) __builtin_prefetch(entries + at, 0, 2);
#endif
}

}  // namespace talweg
