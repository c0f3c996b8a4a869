#include "talweg/kernel/special.hpp"

#include <cmath>
#include <numbers>

namespace talweg::kernel::special {

double erfcx(double x) {
  if (x < 25) {
    // exp magnifies the rounding error of x^2, which fma recovers.
    const double square = x * x;
    if (square > 710) return HUGE_VAL;
    return std::exp(square) * (1 + std::fma(x, x, -square)) * std::erfc(x);
  }
  // The asymptotic series, DLMF 7.12.1.
  double sum = 1, term = 1;
  for (int k = 1; k < 9; ++k) sum += term *= -(2 * k - 1) / (2 * x * x);
  return sum * std::numbers::inv_sqrtpi / x;
}

double expit(double x) { return 1 / (1 + std::exp(-x)); }

double gammaln(double x) {
#ifdef __GLIBC__
  int sign;  // std::lgamma writes this to a global, on which threads would race.
  return lgamma_r(x, &sign);
#else
  return std::lgamma(x);
#endif
}

double log_ndtr(double x) {
  const double t = x / root_two;
  return x < -1 ? std::log(erfcx(-t) / 2) - t * t : std::log1p(-std::erfc(t) / 2);
}

double logaddexp(double a, double b) {
  if (a == b) return a + std::numbers::ln2;
  return (a > b ? a : b) + std::log1p(std::exp(-std::fabs(a - b)));
}

double ndtri(double p) {
  if (p > 0.5) return -ndtri(1 - p);
  if (!(p > 0)) return p == 0 ? -HUGE_VAL : NAN;
  // Abramowitz & Stegun 26.2.22 is within 3e-3. Newton's method does the rest, on erf near the
  // centre and on the logarithm in the tail, where each keeps its relative accuracy.
  const double t = std::sqrt(-2 * std::log(p));
  double x = p > 0.499 ? 0 : (2.30753 + 0.27061 * t) / (1 + t * (0.99229 + 0.04481 * t)) - t;
  for (int step = 0; step < 4; ++step) {
    x -= p > 0.25 ? (std::erf(x / root_two) / 2 - (p - 0.5)) * root_two_pi * std::exp(x * x / 2)
                  : (log_ndtr(x) + t * t / 2) * root_two_pi / 2 * erfcx(-x / root_two);
  }
  return x;
}

// The recurrence DLMF 5.15.5 up to where the asymptotic series 5.11.2 and 5.15.8 are exact.
double polygamma(double order, double x) {
  if (!(order >= 0 && order <= 100) || std::isnan(x)) return NAN;
  const int n = static_cast<int>(order);
  if (n == 0 && x <= 0) {
    if (x == std::floor(x)) return x == 0 ? -HUGE_VAL : NAN;
    return polygamma(0, 1 - x) - std::numbers::pi / std::tan(std::numbers::pi * std::fmod(x, 1));
  }
  if (x < -1e4) return NAN;
  const auto power = [](double base, int exponent) {
    double result = 1;
    while (exponent-- > 0) result *= base;
    return result;
  };
  double shifted = 0;
  for (; x < 10 + 2 * n; ++x) shifted += power(1 / x, n + 1);
  constexpr double bernoulli[] = {1. / 6,  -1. / 30,     1. / 42, -1. / 30,
                                  5. / 66, -691. / 2730, 7. / 6,  -3617. / 510};
  // Everything is divided by n! until the end.
  const double leading = power(1 / x, n);
  double sum = (n == 0 ? -std::log(x) : leading / n) + leading / (2 * x);
  double factor = leading / (2 * x * x) * (n + 1);
  for (int k = 1; k <= 8; ++k) {
    sum += bernoulli[k - 1] * factor;
    factor *= (2. * k + n) * (2 * k + n + 1) / ((2 * k + 1) * (2 * k + 2) * x * x);
  }
  double scale = -1;
  for (int k = 1; k <= n; ++k) scale *= -k;
  return scale * (sum + shifted);
}

double remainder(double a, double b) {
  const double rest = std::fmod(a, b);
  if (rest == 0) return std::copysign(0.0, b);
  return (rest < 0) != (b < 0) ? rest + b : rest;
}

}  // namespace talweg::kernel::special
