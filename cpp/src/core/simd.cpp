#include "talweg/core/simd.hpp"

#include <cstdlib>
#include <stdexcept>
#include <string>

#if defined(TALWEG_WIDE_VECTORS) && defined(_MSC_VER)
#include <intrin.h>
#endif

namespace talweg {
namespace {

constexpr InstructionSet widest_first[] = {InstructionSet::avx512, InstructionSet::avx2,
                                           InstructionSet::baseline};

InstructionSet choose() {
  const char* variable = std::getenv("TALWEG_SIMD");
  const std::string wanted = variable ? variable : "";
  for (const InstructionSet set : widest_first) {
    if (wanted.empty() ? !is_supported(set) : wanted != name_of(set)) continue;
    if (is_supported(set)) return set;
    throw std::invalid_argument("TALWEG_SIMD is " + wanted + ", which this processor lacks");
  }
  throw std::invalid_argument("TALWEG_SIMD must be baseline, avx2 or avx512, not " + wanted);
}

}  // namespace

bool is_supported(InstructionSet set) {
  if (set == InstructionSet::baseline) return true;
#if !defined(TALWEG_WIDE_VECTORS)
  return false;
#elif defined(_MSC_VER)
  int basic[4], extended[4];
  __cpuid(basic, 1);
  __cpuidex(extended, 7, 0);
  const auto has = [](unsigned long long word, unsigned bits) { return (word & bits) == bits; };
  if (!has(basic[2], 1u << 27 | 1u << 12)) return false;  // OSXSAVE and FMA
  if (set == InstructionSet::avx2) return has(_xgetbv(0), 0x06) && has(extended[1], 1u << 5);
  return has(_xgetbv(0), 0xe6) && has(extended[1], 0xd0030000u);  // F, DQ, CD, BW and VL
#else
  __builtin_cpu_init();
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return false;
  return set == InstructionSet::avx2 ||
         (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
          __builtin_cpu_supports("avx512vl"));
#endif
}

InstructionSet instruction_set() {
  static const InstructionSet chosen = choose();
  return chosen;
}

const char* name_of(InstructionSet set) {
  constexpr const char* names[] = {"baseline", "avx2", "avx512"};
  return names[static_cast<int>(set)];
}

}  // namespace talweg
