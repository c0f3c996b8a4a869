#include "talweg/kernel/loops.hpp"

#include "packs.hpp"

namespace talweg::kernel::TALWEG_ISA {
namespace {

using Eigen::Index;
using Formula = double (*)(double, double, double);

// Fixed packs make a result depend on its position alone, and not on the array's address.
template <class Transform>
void by_packs(double* out, const double* a, Index count, Transform transform) {
  Pack padded = Pack::Ones(), result;
  for (Index i = 0; i < count; i += lanes) {
    const Index left = count - i;
    if (left < lanes) {
      for (Index k = 0; k < left; ++k) padded[k] = a[i + k];
    }
    Eigen::Map<Pack>(left < lanes ? result.data() : out + i) =
        transform(Eigen::Map<const Pack>(left < lanes ? padded.data() : a + i));
    if (left < lanes) {
      for (Index k = 0; k < left; ++k) out[i + k] = result[k];
    }
  }
}

void vector_exp(double* out, const double* a, Index count) {
  by_packs(out, a, count, [](const auto& x) { return exponential(x); });
}

void vector_log(double* out, const double* a, Index count) {
  by_packs(out, a, count, [](const auto& x) { return x.log(); });
}

template <Formula formula, unsigned scalars>
void plain_loop(double* __restrict out, const double* __restrict a, const double* __restrict b,
                const double* __restrict c, Index count) {
  const double a0 = scalars & 1 ? *a : 0, b0 = scalars & 2 ? *b : 0, c0 = scalars & 4 ? *c : 0;
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC unroll 4
#endif
  for (Index i = 0; i < count; ++i) {
    out[i] = formula(scalars & 1 ? a0 : a[i], scalars & 2 ? b0 : b[i], scalars & 4 ? c0 : c[i]);
  }
}

template <Formula formula>
void plain_loops(double* out, const double* a, const double* b, Index count, unsigned scalars) {
  if (scalars & 1) return plain_loop<formula, 5>(out, a, b, a, count);
  if (scalars & 2) return plain_loop<formula, 6>(out, a, b, a, count);
  plain_loop<formula, 4>(out, a, b, a, count);
}

#ifdef EIGEN_VECTORIZE_FMA
double scalar_quotient(double a, double b, double reciprocal) {
  return quotient(a, b, reciprocal, [](double x, double y, double z) { return std::fma(x, y, z); });
}
#endif

void accumulate(double* __restrict out, const double* __restrict a, Index count) {
  for (Index i = 0; i < count; ++i) out[i] += a[i];
}

double negative_gap(double a, double b, double) { return a == b ? 0 : -std::fabs(a - b); }

void scalar_loop(Formula formula, double* out, const double* a, const double* b, const double* c,
                 Index count, unsigned scalars) {
  for (Index i = 0; i < count; ++i) {
    out[i] = formula(a[scalars & 1 ? 0 : i], b[scalars & 2 ? 0 : i], c[scalars & 4 ? 0 : i]);
  }
}

// exp(b log a) is ten times as fast as pow, and errs by about |b log a| units in the last place. So
// it serves where that is small; zeros, negative bases and extremes go to pow.
void vector_power(double* out, const double* a, const double* b, Index count, unsigned scalars) {
  constexpr Index piece = 256;
  double exponents[piece];
  const Index a_step = scalars & 1 ? 0 : 1, b_step = scalars & 2 ? 0 : 1;
  for (Index first = 0; first < count; first += piece) {
    const Index n = count - first < piece ? count - first : piece;
    double* results = out + first;
    const double *bases = a + a_step * first, *powers = b + b_step * first;
    vector_log(results, bases, a_step ? n : 1);
    plain_loops<scalar::multiply>(exponents, results, powers, n, scalars);
    vector_exp(results, exponents, n);
    for (Index i = 0; i < n; ++i) {
      if (!(std::fabs(exponents[i]) <= 16)) {
        results[i] = std::pow(bases[a_step * i], powers[b_step * i]);
      }
    }
  }
}

// The second term puts back what rounding 1 + x took away. `out` may be `a`.
void vector_log1p(double* out, const double* a, Index count) {
  by_packs(out, a, count, [](const auto& x) {
    const Pack sum = x + 1.0, lost = (x - (sum - 1.0)) / sum;
    Pack result = sum.log();
    for (Index k = 0; k < lanes; ++k) result[k] += lost[k] == lost[k] ? lost[k] : 0;
    return result;
  });
}

void vector_logaddexp(double* out, const double* a, const double* b, Index count,
                      unsigned scalars) {
  constexpr Index piece = 256;
  double larger[piece];
  plain_loops<negative_gap>(out, a, b, count, scalars);
  vector_exp(out, out, count);
  vector_log1p(out, out, count);
  for (Index first = 0; first < count; first += piece) {
    const Index n = count - first < piece ? count - first : piece;
    plain_loops<scalar::maximum>(larger, scalars & 1 ? a : a + first, scalars & 2 ? b : b + first,
                                 n, scalars);
    accumulate(out + first, larger, n);
  }
}

// False if the operation has no vectorized form beyond its formula.
template <Op op>
bool vectorized(double* out, const double* a, const double* b, Index count, unsigned scalars) {
  if constexpr (op == Op::exp) {
    vector_exp(out, a, count);
  } else if constexpr (op == Op::log) {
    vector_log(out, a, count);
  } else if constexpr (op == Op::power) {
    vector_power(out, a, b, count, scalars);
  } else if constexpr (op == Op::logaddexp) {
    vector_logaddexp(out, a, b, count, scalars);
  } else if constexpr (op == Op::log1p) {
    vector_log1p(out, a, count);
  } else if constexpr (op == Op::sin) {
    by_packs(out, a, count, [](const auto& x) { return x.sin(); });
  } else if constexpr (op == Op::cos) {
    by_packs(out, a, count, [](const auto& x) { return x.cos(); });
  } else if constexpr (op == Op::tanh) {
    by_packs(out, a, count, [](const auto& x) { return x.tanh(); });
  } else if constexpr (op == Op::arctan) {
    by_packs(out, a, count, [](const auto& x) { return x.atan(); });
  } else if constexpr (op == Op::expit) {
    by_packs(out, a, count,
             [](const auto& x) -> Pack { return (exponential(-x) + 1.0).inverse(); });
  } else {
    return false;
  }
  return true;
}

// An operand that the operation does not have counts as a scalar.
template <Op op, Formula formula>
void elementwise(double* out, const double* a, const double* b, const double* c, Index count,
                 unsigned scalars) {
  constexpr int operands = operand_count(op);
  constexpr bool cheap = has(op, trait::cheap);
  if constexpr (!cheap) {
    if (count >= 4 && vectorized<op>(out, a, b, count, scalars)) return;
  } else if constexpr (operands == 1) {
    return plain_loop<formula, 6>(out, a, b, c, count);
  } else if constexpr (operands == 2) {
    if constexpr (op == Op::strong_multiply) {
      const double factor = scalars & 1 ? *a : scalars & 2 ? *b : 0;
      if (factor != 0 && factor - factor == 0) {
        return plain_loops<scalar::multiply>(out, a, b, count, scalars);
      }
    }
#ifdef EIGEN_VECTORIZE_FMA
    if constexpr (op == Op::divide) {
      if (scalars == 6 && count >= 32 && has_safe_reciprocal(*b)) {
        const double reciprocal = 1 / *b;
        return plain_loop<scalar_quotient, 6>(out, a, b, &reciprocal, count);
      }
    }
#endif
    return plain_loops<formula>(out, a, b, count, scalars);
  } else {
    if (scalars == 0) return plain_loop<formula, 0>(out, a, b, c, count);
    if (scalars == 2) return plain_loop<formula, 2>(out, a, b, c, count);
    if (scalars == 4) return plain_loop<formula, 4>(out, a, b, c, count);
    if (scalars == 5) return plain_loop<formula, 5>(out, a, b, c, count);
    if (scalars == 6) return plain_loop<formula, 6>(out, a, b, c, count);
  }
  scalar_loop(formula, out, a, b, c, count, scalars);
}

double sum(const double* a, Index count) {
  Pack sums = Pack::Zero();
  Index i = 0;
  for (; i + lanes <= count; i += lanes) sums += Eigen::Map<const Pack>(a + i);
  double total = i > 0 ? sums.sum() : 0;
  for (; i < count; ++i) total += a[i];
  return total;
}

template <Formula product>
double sum_of_products(const double* a, const double* b, Index count, Index i, double total) {
  for (; i < count; ++i) total += product(a[i], b[i], 0);
  return total;
}

double dot(const double* a, const double* b, Index count, bool strong) {
  using Entries = Eigen::Map<const Pack>;
  Pack sums = Pack::Zero();
  Index i = 0;
  for (; i + lanes <= count; i += lanes) sums += Entries(a + i) * Entries(b + i);
  const double total = sum_of_products<scalar::multiply>(a, b, count, i, i > 0 ? sums.sum() : 0);
  if (total == total || !strong) return total;
  return sum_of_products<scalar::strong_multiply>(a, b, count, 0, 0);
}

void fill(double* out, double value, Index count) {
  for (Index i = 0; i < count; ++i) out[i] = value;
}

}  // namespace

#define TALWEG_OPERATION(name, ...) elementwise<Op::name, scalar::name>,
const BlockLoops block_loops = {{TALWEG_OPERATIONS(TALWEG_OPERATION)}, sum, dot, fill, accumulate};
#undef TALWEG_OPERATION

}  // namespace talweg::kernel::TALWEG_ISA
