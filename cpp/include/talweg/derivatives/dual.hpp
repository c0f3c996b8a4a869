// Dual numbers: a value with its derivative along one direction. Dual<Dual<double>> carries two
// directions and the second derivative along both.
//
// Generic code should call the functions unqualified, after `using std::sin;` and the like.
#pragma once

#include <cmath>
#include <compare>
#include <numbers>
#include <type_traits>

namespace talweg::dual {

template <class T = double>
struct Dual {
  T value{}, deriv{};

  constexpr Dual() = default;
  constexpr Dual(T primal, T tangent) : value(primal), deriv(tangent) {}
  /// A constant.
  constexpr Dual(double constant) : value(constant) {}

  // As friends, these let either operand be a plain number.
  friend Dual operator+(const Dual& a) { return a; }
  friend Dual operator-(const Dual& a) { return {-a.value, -a.deriv}; }
  friend Dual operator+(const Dual& a, const Dual& b) {
    return {a.value + b.value, a.deriv + b.deriv};
  }
  friend Dual operator-(const Dual& a, const Dual& b) {
    return {a.value - b.value, a.deriv - b.deriv};
  }
  friend Dual operator*(const Dual& a, const Dual& b) {
    return {a.value * b.value, a.scaled(b.value) + b.scaled(a.value)};
  }
  friend Dual operator/(const Dual& a, const Dual& b) {
    const T ratio = a.value / b.value;
    return {ratio, a.scaled(1 / b.value) - b.scaled(ratio / b.value)};
  }
  Dual& operator+=(const Dual& other) { return *this = *this + other; }
  Dual& operator-=(const Dual& other) { return *this = *this - other; }
  Dual& operator*=(const Dual& other) { return *this = *this * other; }
  Dual& operator/=(const Dual& other) { return *this = *this / other; }

  // Comparisons see the values alone, so that code takes the branches it takes for plain numbers.
  friend bool operator==(const Dual& a, const Dual& b) { return a.value == b.value; }
  friend std::partial_ordering operator<=>(const Dual& a, const Dual& b) {
    return a.value <=> b.value;
  }

  /// The chain rule. A constant stays one where the slope is infinite, as for sqrt at zero.
  T scaled(const T& slope) const { return is_constant() ? T{} : slope * deriv; }

  bool is_constant() const {
    if constexpr (std::is_arithmetic_v<T>) {
      return deriv == 0;
    } else {
      return deriv == 0 && deriv.is_constant();
    }
  }
};

using std::abs, std::acos, std::acosh, std::asin, std::asinh, std::atan, std::atan2, std::atanh;
using std::cbrt, std::ceil, std::cos, std::cosh, std::erf, std::erfc, std::exp, std::exp2;
using std::expm1, std::fabs, std::floor, std::hypot, std::isfinite, std::isnan, std::log;
using std::log10, std::log1p, std::log2, std::pow, std::rint, std::sin, std::sinh, std::sqrt;
using std::tan, std::tanh, std::trunc;

// X(function, its derivative in terms of the argument a and the result v)
// clang-format off
#define TALWEG_DUAL_FUNCTIONS(X) \
  X(sqrt,  0.5 / v) \
  X(cbrt,  1 / (3 * v * v)) \
  X(exp,   v) \
  X(exp2,  std::numbers::ln2 * v) \
  X(expm1, exp(a)) \
  X(log,   1 / a) \
  X(log2,  std::numbers::log2e / a) \
  X(log10, std::numbers::log10e / a) \
  X(log1p, 1 / (1 + a)) \
  X(sin,   cos(a)) \
  X(cos,   -sin(a)) \
  X(tan,   1 + v * v) \
  X(asin,  1 / sqrt((1 - a) * (1 + a))) \
  X(acos,  -1 / sqrt((1 - a) * (1 + a))) \
  X(atan,  1 / (1 + a * a)) \
  X(sinh,  cosh(a)) \
  X(cosh,  sinh(a)) \
  X(tanh,  abs(a) > 400 ? T{} : 1 / cosh(a) / cosh(a)) \
  X(asinh, 1 / hypot(a, 1.0)) \
  X(acosh, 1 / sqrt((a - 1) * (a + 1))) \
  X(atanh, 1 / ((1 - a) * (1 + a))) \
  X(erf,   2 * std::numbers::inv_sqrtpi * exp(-a * a)) \
  X(erfc,  -2 * std::numbers::inv_sqrtpi * exp(-a * a)) \
  X(abs,   (a > 0) - (a < 0)) \
  X(fabs,  (a > 0) - (a < 0)) \
  X(floor, 0) \
  X(ceil,  0) \
  X(trunc, 0) \
  X(rint,  0)
// clang-format on

#define TALWEG_DUAL_FUNCTION(name, slope) \
  template <class T>                      \
  Dual<T> name(const Dual<T>& x) {        \
    const T a = x.value, v = name(a);     \
    return {v, x.scaled(T(slope))};       \
  }
TALWEG_DUAL_FUNCTIONS(TALWEG_DUAL_FUNCTION)
#undef TALWEG_DUAL_FUNCTION

template <class T>
Dual<T> pow(const Dual<T>& a, const Dual<T>& b) {
  const T v = pow(a.value, b.value);
  // The general formulas give NaN for the slopes of x^0 and 0^p, which are zero.
  T deriv{};
  if (b != 0 || a != 0) deriv = a.scaled(b.value * pow(a.value, b.value - 1));
  if (!b.is_constant() && v != 0) deriv = deriv + b.scaled(v * log(a.value));
  return {v, deriv};
}

template <class T>
Dual<T> hypot(const Dual<T>& a, const Dual<T>& b) {
  const T v = hypot(a.value, b.value);
  return {v, v == 0 ? T{} : a.scaled(a.value / v) + b.scaled(b.value / v)};
}

template <class T>
Dual<T> atan2(const Dual<T>& a, const Dual<T>& b) {
  const T radius = hypot(a.value, b.value);
  return {atan2(a.value, b.value),
          a.scaled(b.value / radius / radius) - b.scaled(a.value / radius / radius)};
}

#define TALWEG_DUAL_MIXED(name)              \
  template <class T>                         \
  Dual<T> name(const Dual<T>& a, double b) { \
    return name(a, Dual<T>(b));              \
  }                                          \
  template <class T>                         \
  Dual<T> name(double a, const Dual<T>& b) { \
    return name(Dual<T>(a), b);              \
  }
TALWEG_DUAL_MIXED(pow)
TALWEG_DUAL_MIXED(hypot)
TALWEG_DUAL_MIXED(atan2)
#undef TALWEG_DUAL_MIXED

template <class T>
bool isfinite(const Dual<T>& x) {
  return isfinite(x.value);
}

template <class T>
bool isnan(const Dual<T>& x) {
  return isnan(x.value);
}

}  // namespace talweg::dual

namespace talweg {
using dual::Dual;
}
