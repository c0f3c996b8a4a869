#include "talweg/kernel/chain.hpp"

#include <utility>

#include "packs.hpp"
#include "talweg/kernel/operations.hpp"

namespace talweg::kernel::TALWEG_ISA {

// The formulas need operators on vector registers, which GCC and Clang have.
#ifdef __GNUC__
namespace {

using namespace talweg::TALWEG_ISA;

namespace packed {
#define TALWEG_OPERATION(name, operands, traits, value, ...)                             \
  template <class T>                                                                     \
  T name([[maybe_unused]] T a, [[maybe_unused]] T b = T(), [[maybe_unused]] T c = T()) { \
    return value;                                                                        \
  }
TALWEG_OPERATIONS(TALWEG_OPERATION)
#undef TALWEG_OPERATION
}  // namespace packed

// A tile takes half of the registers.
constexpr Index width = sizeof(Packet) / sizeof(double);
constexpr Index packets = width == 8 ? 16 : 8, tile_rows = packets * width;
static_assert(ChainRunner::widest_tile % tile_rows == 0);

// Unrolled, so that the tile is never indexed by a variable and can stay in registers.
template <class Visit>
void for_each_packet(Visit visit) {
  [&]<Index... k>(std::integer_sequence<Index, k...>) {
    (visit(k), ...);
  }(std::make_integer_sequence<Index, packets>());
}

template <class Term>
double add_up(Term term) {
  Packet sums[4];
  for_each_packet([&](Index k) { sums[k % 4] = k < 4 ? term(k) : sums[k % 4] + term(k); });
  return predux((sums[0] + sums[1]) + (sums[2] + sums[3]));
}

// The address may lie past the array's end, so it is not formed as a pointer into it.
void fetch_ahead(const double* entries) {
  const std::uintptr_t ahead = reinterpret_cast<std::uintptr_t>(entries) + 2048;
  TALWEG_UNROLLED for (Index line = 0; line < tile_rows / 8; ++line) {
    __builtin_prefetch(reinterpret_cast<const void*>(ahead + 64 * line), 0, 2);
  }
}

void run_tile(const Link* link, const Link* end, double* const* bases, Index first, Index row) {
  Packet held[packets] = {};
  const auto set = [&](auto value) { for_each_packet([&](Index k) { held[k] = value(k); }); };
  for (; link != end; ++link) {
    const auto [base, row_mask, offset] = link->operand;
    const double* const number = bases[base] + offset;
    double* const array = bases[base] + offset + (first & row_mask) + (row & link->tile_mask);
    const auto entries = [array](Index k) { return load(array + k * width); };
    const auto total = [&]() -> double& { return bases[link->total.base][link->total.offset]; };
    if (link->fetches) fetch_ahead(array);
#ifdef EIGEN_VECTORIZE_FMA
    if (link->code == Link::divide_number && has_safe_reciprocal(*number)) {
      const Packet divisor = filled(*number), reciprocal = filled(1 / *number);
      const auto fused = [](Packet x, Packet y, Packet z) { return pmadd(x, y, z); };
      set([&](Index k) { return quotient(held[k], divisor, reciprocal, fused); });
      continue;
    }
#endif
    switch (link->code) {
      case Link::load:
        set(entries);
        break;
      case Link::store:
        for_each_packet([&](Index k) { pstoreu(array + k * width, held[k]); });
        break;
      case Link::negative:
        set([&](Index k) { return packed::negative(held[k]); });
        break;
      case Link::square:
        set([&](Index k) { return packed::square(held[k]); });
        break;
      case Link::exp:
        set([&](Index k) { return exponential(held[k]); });
        break;
      case Link::sum:
        total() += add_up([&](Index k) { return held[k]; });
        break;
      case Link::sum_of_squares:
        total() += add_up([&](Index k) { return held[k] * held[k]; });
        break;
      case Link::dot:
      case Link::strong_dot: {
        double sum = add_up([&](Index k) { return held[k] * entries(k); });
        if (sum != sum && link->code == Link::strong_dot) [[unlikely]] {
          sum = add_up([&](Index k) { return packed::strong_multiply(held[k], entries(k)); });
        }
        total() += sum;
        break;
      }
#define TALWEG_CASE(code, operation, second, other)                                          \
  case Link::code:                                                                           \
    set([&](Index k) {                                                                       \
      return second ? packed::operation(other, held[k]) : packed::operation(held[k], other); \
    });                                                                                      \
    break;
#define TALWEG_LINK(name, operation, second)               \
  TALWEG_CASE(name##_array, operation, second, entries(k)) \
  TALWEG_CASE(name##_number, operation, second, filled(*number))
        TALWEG_BINARY_LINKS(TALWEG_LINK)
#undef TALWEG_LINK
#undef TALWEG_CASE
    }
  }
}

__attribute__((flatten)) void run(const Link* begin, const Link* end, double* const* bases,
                                  Index first, Index rows) {
  for (Index row = 0; row < rows; row += tile_rows) run_tile(begin, end, bases, first, row);
}

}  // namespace

const ChainRunner chain_runner = {run};
#else
const ChainRunner chain_runner = {nullptr};
#endif

}  // namespace talweg::kernel::TALWEG_ISA
