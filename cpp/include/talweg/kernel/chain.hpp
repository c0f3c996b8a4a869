// Consecutive arithmetic steps of a loop, run on a tile of rows that is held in vector registers.
// A step on its own loads and stores every entry, which takes longer than its arithmetic.
#pragma once

#include <cstddef>
#include <cstdint>

#include "talweg/core/simd.hpp"

namespace talweg::kernel {

/// bases[base] + offset + (the block's first row & row_mask)
struct Address {
  std::int32_t base = 0, row_mask = 0;
  std::ptrdiff_t offset = 0;
};

// X(name, operation, whether the held tile is its second operand)
#define TALWEG_BINARY_LINKS(X)     \
  X(add, add, false)               \
  X(subtract, subtract, false)     \
  X(subtract_from, subtract, true) \
  X(multiply, multiply, false)     \
  X(divide, divide, false)         \
  X(divide_into, divide, true)     \
  X(strong_multiply, strong_multiply, false)

/// One instruction on the held tile.
struct Link {
  enum Code : std::uint8_t {
    load,
    store,
    negative,
    square,
    exp,
    // These add to `total`, and leave the tile as it is.
    sum,
    sum_of_squares,
    dot,
    strong_dot,
#define TALWEG_LINK(name, ...) name##_array, name##_number,
    TALWEG_BINARY_LINKS(TALWEG_LINK)
#undef TALWEG_LINK
  };

  Code code;
  Address operand{}, total{};
  /// Zero if the operand is a number or absent, and else all ones.
  std::int32_t tile_mask = -1;
  /// Whether to ask memory for the operand's later rows.
  bool fetches = false;
};

struct ChainRunner {
  /// The rows are a multiple of this.
  static constexpr std::ptrdiff_t widest_tile = 128;

  /// Null if the compiler cannot build it.
  void (*run)(const Link* begin, const Link* end, double* const* bases, std::ptrdiff_t first,
              std::ptrdiff_t rows);
};

TALWEG_DISPATCH(ChainRunner, chain_runner)

}  // namespace talweg::kernel
