// Every elementwise operation, with its value and its derivatives. One row here is enough for the
// tracer, the scalar machine, the block executor, both modes of differentiation and stored kernels.
// Stored kernels refer to operations by name, so a name never changes its meaning.
#pragma once

#include <cmath>
#include <cstdint>

#include "talweg/kernel/special.hpp"

// X(name, operands, traits, value, derivative by a, derivative by b, derivative by c)
//
// The value is an expression in the doubles a, b and c. The derivatives are expressions in the
// graph nodes a, b, c and v, the operation's own result, and may use any operation by its name.
// clang-format off
#define TALWEG_OPERATIONS(X) \
  X(add,           2, cheap | whole,        a + b,                     1, 1, 0) \
  X(subtract,      2, cheap | whole,        a - b,                     1, -1, 0) \
  X(multiply,      2, cheap | whole,        a * b,                     b, a, 0) \
  X(divide,        2, cheap,                a / b,                     1 / b, -(v * (1 / b)), 0) \
  X(negative,      1, cheap | whole,        -a,                        -1, 0, 0) \
  X(square,        1, cheap | whole,        a * a,                     2 * a, 0, 0) \
  X(sqrt,          1, cheap | steep,        std::sqrt(a),              0.5 * (1 / v), 0, 0) \
  X(cbrt,          1, steep,                std::cbrt(a),              1 / (3 * square(v)), 0, 0) \
  X(power,         2, steep | whole,        std::pow(a, b),            strong_multiply(b, power(a, b - 1)), strong_multiply(v, log(a)), 0) \
  X(exp,           1, 0,                    std::exp(a),               v, 0, 0) \
  X(expm1,         1, 0,                    std::expm1(a),             exp(a), 0, 0) \
  X(log,           1, 0,                    std::log(a),               1 / a, 0, 0) \
  X(log1p,         1, 0,                    std::log1p(a),             1 / (1 + a), 0, 0) \
  X(logaddexp,     2, 0,                    special::logaddexp(a, b),  expit(a - b), expit(b - a), 0) \
  X(sin,           1, 0,                    std::sin(a),               cos(a), 0, 0) \
  X(cos,           1, 0,                    std::cos(a),               -sin(a), 0, 0) \
  X(tan,           1, 0,                    std::tan(a),               1 + square(v), 0, 0) \
  X(arcsin,        1, steep,                std::asin(a),              1 / sqrt((1 - a) * (1 + a)), 0, 0) \
  X(arccos,        1, steep,                std::acos(a),              -(1 / sqrt((1 - a) * (1 + a))), 0, 0) \
  X(arctan,        1, 0,                    std::atan(a),              1 / (1 + square(a)), 0, 0) \
  X(arctan2,       2, 0,                    std::atan2(a, b),          strong_multiply(b, 1 / (square(a) + square(b))), -strong_multiply(a, 1 / (square(a) + square(b))), 0) \
  X(hypot,         2, 0,                    std::hypot(a, b),          strong_multiply(a, 1 / v), strong_multiply(b, 1 / v), 0) \
  X(sinh,          1, 0,                    std::sinh(a),              cosh(a), 0, 0) \
  X(cosh,          1, 0,                    std::cosh(a),              sinh(a), 0, 0) \
  X(tanh,          1, 0,                    std::tanh(a),              4 * (expit(2 * a) * expit(-2 * a)), 0, 0) \
  X(arcsinh,       1, 0,                    std::asinh(a),             1 / hypot(a, 1), 0, 0) \
  X(arccosh,       1, steep,                std::acosh(a),             1 / sqrt((a - 1) * (a + 1)), 0, 0) \
  X(arctanh,       1, 0,                    std::atanh(a),             1 / ((1 - a) * (1 + a)), 0, 0) \
  X(erf,           1, 0,                    std::erf(a),               special::two_over_root_pi * exp(-square(a)), 0, 0) \
  X(erfc,          1, 0,                    std::erfc(a),              -special::two_over_root_pi * exp(-square(a)), 0, 0) \
  X(erfcx,         1, 0,                    special::erfcx(a),         2 * (a * v) - special::two_over_root_pi, 0, 0) \
  X(log_ndtr,      1, 0,                    special::log_ndtr(a),      (2 / special::root_two_pi) / erfcx(a / -special::root_two), 0, 0) \
  X(ndtri,         1, 0,                    special::ndtri(a),         special::root_two_pi * exp(0.5 * square(v)), 0, 0) \
  X(expit,         1, 0,                    special::expit(a),         v * expit(-a), 0, 0) \
  X(gammaln,       1, 0,                    special::gammaln(a),       polygamma(0, a), 0, 0) \
  X(polygamma,     2, 0,                    special::polygamma(a, b),  0, polygamma(a + 1, b), 0) \
  X(absolute,      1, cheap | kink | whole, std::fabs(a),              sign(a), 0, 0) \
  X(maximum,       2, cheap | kink | whole, a >= b || a != a ? a : b, share_above(a, b), share_above(b, a), 0) \
  X(minimum,       2, cheap | kink | whole, a <= b || a != a ? a : b, share_above(b, a), share_above(a, b), 0) \
  X(where,         3, cheap | kink | whole, a != 0 ? b : c,            0, a, logical_not(a)) \
  X(remainder,     2, kink | whole,         special::remainder(a, b),  1, rint((v - a) / b), 0) \
  X(fmod,          2, kink | whole,         std::fmod(a, b),           1, rint((v - a) / b), 0) \
  X(sign,          1, cheap | kink | flat | whole, a > 0 ? 1 : a < 0 ? -1 : a + 0.0, 0, 0, 0) \
  X(floor,         1, cheap | kink | flat | whole, std::floor(a),      0, 0, 0) \
  X(ceil,          1, cheap | kink | flat | whole, std::ceil(a),       0, 0, 0) \
  X(trunc,         1, cheap | kink | flat | whole, std::trunc(a),      0, 0, 0) \
  X(rint,          1, cheap | kink | flat, std::nearbyint(a),          0, 0, 0) \
  X(less,          2, test, a < b,                                     0, 0, 0) \
  X(less_equal,    2, test, a <= b,                                    0, 0, 0) \
  X(greater,       2, test, a > b,                                     0, 0, 0) \
  X(greater_equal, 2, test, a >= b,                                    0, 0, 0) \
  X(equal,         2, test, a == b,                                    0, 0, 0) \
  X(not_equal,     2, test, a != b,                                    0, 0, 0) \
  X(logical_and,   2, test, (a != 0) & (b != 0),                       0, 0, 0) \
  X(logical_or,    2, test, (a != 0) | (b != 0),                       0, 0, 0) \
  X(logical_not,   1, test, a == 0,                                    0, 0, 0) \
  X(isfinite,      1, test, std::fabs(a) < HUGE_VAL,                   0, 0, 0) \
  X(isnan,         1, test, a != a,                                    0, 0, 0) \
  X(signbit,       1, test, std::copysign(1.0, a) < 0,                 0, 0, 0) \
  X(detach,        1, cheap | flat | whole, a,                         0, 0, 0) \
  /* The chain rule's product: what does not reach the result cannot spoil its derivative. */ \
  X(strong_multiply, 2, cheap,              ((a != 0) & (b != 0)) ? a * b : 0, b, a, 0) \
  /* A tie is split, as for |a| at zero, so that max(z, 0) - |z| / 2 has its true slope there. */ \
  X(share_above,   2, cheap | flat,         (a > b ? 0.5 : 0.0) + (a >= b ? 0.5 : 0.0), 0, 0, 0) \
  /* a / (1 + a), also for infinite a. */ \
  X(saturate,      1, cheap,                a == HUGE_VAL ? 1 : a / (1 + a), square(1 / (1 + a)), 0, 0)

// The operations that are not elementwise; graph.hpp says what each does.
#define TALWEG_STRUCTURAL_OPERATIONS(X) \
  X(number, 0) X(constant, 0) X(input, 0) X(assemble, 0) \
  X(slice, 1) X(repeat, 1) X(fold, 1) X(gather, 2) X(scatter, 2) X(cumsum, 1) X(matmul, 2) \
  X(argmax, 1) X(argsort, 1) X(searchsorted, 2) \
  X(solve, 2) X(cholesky, 1) X(slogdet, 1) X(eigh, 1)
// clang-format on

namespace talweg::kernel {

enum class Op : std::uint8_t {
#define TALWEG_OPERATION(name, ...) name,
  TALWEG_OPERATIONS(TALWEG_OPERATION) TALWEG_STRUCTURAL_OPERATIONS(TALWEG_OPERATION)
#undef TALWEG_OPERATION
};

inline constexpr int elementwise_count = static_cast<int>(Op::number);

namespace trait {
inline constexpr unsigned cheap = 1;   ///< A few vector instructions.
inline constexpr unsigned kink = 2;    ///< Not smooth.
inline constexpr unsigned flat = 4;    ///< Has no derivative but zero.
inline constexpr unsigned steep = 8;   ///< The derivative can be infinite where the value is not.
inline constexpr unsigned whole = 16;  ///< Integers give an integer.
inline constexpr unsigned boolean = 32;
inline constexpr unsigned test = cheap | flat | boolean;

struct Description {
  const char* name;
  int operands;
  unsigned traits;
};

inline constexpr Description descriptions[] = {
#define TALWEG_OPERATION(name, operands, traits, ...) {#name, operands, traits},
#define TALWEG_STRUCTURAL(name, operands) {#name, operands, 0},
    TALWEG_OPERATIONS(TALWEG_OPERATION) TALWEG_STRUCTURAL_OPERATIONS(TALWEG_STRUCTURAL)
#undef TALWEG_OPERATION
#undef TALWEG_STRUCTURAL
};
}  // namespace trait

constexpr const char* name_of(Op op) { return trait::descriptions[static_cast<int>(op)].name; }
constexpr int operand_count(Op op) { return trait::descriptions[static_cast<int>(op)].operands; }
constexpr bool is_elementwise(Op op) { return op < Op::number; }
constexpr bool has(Op op, unsigned traits) {
  return (trait::descriptions[static_cast<int>(op)].traits & traits) != 0;
}

// Static, so that no build for one instruction set shares these with another.
namespace scalar {
#define TALWEG_OPERATION(name, operands, traits, value, ...)                                       \
  [[maybe_unused]] static inline double name([[maybe_unused]] double a, [[maybe_unused]] double b, \
                                             [[maybe_unused]] double c) {                          \
    return value;                                                                                  \
  }
TALWEG_OPERATIONS(TALWEG_OPERATION)
#undef TALWEG_OPERATION
}  // namespace scalar

}  // namespace talweg::kernel
