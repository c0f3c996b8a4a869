// The unit in which the block loops work, for the files that are built per instruction set.
#pragma once

// Eigen shields its sine and cosine from -ffast-math, which is never used here, with GCC's optimize
// attribute. That stops inlining, and leaves a wide std::abs for the linker to share.
#define optimize(option)
#include <Eigen/Core>
#undef optimize

#include "../dense/packets.hpp"

namespace talweg::kernel::TALWEG_ISA {

// Two registers at a time, to hide the latency of the long polynomials.
constexpr Eigen::Index lanes = EIGEN_MAX_ALIGN_BYTES < 16 ? 4 : EIGEN_MAX_ALIGN_BYTES / 4;
using Pack = Eigen::Array<double, lanes, 1>;

// A reciprocal and one correction round as a division does, in a fraction of its time (Brisebarre,
// Muller and Raina, IEEE Trans. Computers 53, 2004). Zeros and infinities need no correction.
template <class T, class FusedMultiplyAdd>
EIGEN_ALWAYS_INLINE T quotient(T a, T b, T reciprocal, FusedMultiplyAdd fused) {
  const T first = a * reciprocal, rest = fused(-first, b, a);
  const T corrected = fused(rest, reciprocal, first);
  return (rest != 0) & (corrected == corrected) ? corrected : first;
}

EIGEN_ALWAYS_INLINE bool has_safe_reciprocal(double b) {
  return std::fabs(b) > 1e-100 && std::fabs(b) < 1e100;
}

#ifdef EIGEN_VECTORIZE_AVX512
// Cody and Waite's reduction to 2^k exp(r), and Taylor's series up to r^13, which leaves less than
// rounding. AVX-512 scales by 2^k in one instruction, so this takes half as long as Eigen's.
EIGEN_ALWAYS_INLINE __m512d exponential(__m512d x) {
  const auto filled = [](double value) { return _mm512_set1_pd(value); };
  const auto terms = [&](__m512d higher, __m512d square, double factorial) {
    return _mm512_fmadd_pd(higher, square, filled(1 / factorial));
  };
  // In this order of operands, a NaN gets through.
  x = _mm512_max_pd(filled(-746), _mm512_min_pd(filled(710), x));
  const __m512d rounder = filled(0x1.8p52);
  const __m512d k =
      _mm512_sub_pd(_mm512_fmadd_pd(x, filled(0x1.71547652b82fep0), rounder), rounder);
  __m512d r = _mm512_fnmadd_pd(k, filled(0x1.62e42fefa39efp-1), x);
  r = _mm512_fnmadd_pd(k, filled(0x1.abc9e3b39803fp-56), r);
  const __m512d s = _mm512_mul_pd(r, r);
  __m512d even = terms(filled(1 / 479001600.0), s, 3628800);
  __m512d odd = terms(filled(1 / 6227020800.0), s, 39916800);
  even = terms(terms(terms(terms(even, s, 40320), s, 720), s, 24), s, 2);
  odd = terms(terms(terms(terms(odd, s, 362880), s, 5040), s, 120), s, 6);
  const __m512d less_one = _mm512_fmadd_pd(_mm512_fmadd_pd(odd, r, even), s, r);
  return _mm512_scalef_pd(_mm512_add_pd(less_one, filled(1)), k);
}

EIGEN_ALWAYS_INLINE Pack exponential(Pack x) {
  _mm512_storeu_pd(x.data(), exponential(_mm512_loadu_pd(x.data())));
  _mm512_storeu_pd(x.data() + 8, exponential(_mm512_loadu_pd(x.data() + 8)));
  return x;
}
#else
EIGEN_ALWAYS_INLINE talweg::TALWEG_ISA::Packet exponential(talweg::TALWEG_ISA::Packet x) {
  return Eigen::internal::pexp(x);
}

EIGEN_ALWAYS_INLINE Pack exponential(const Pack& x) { return x.exp(); }
#endif

}  // namespace talweg::kernel::TALWEG_ISA
