// Special functions that the standard library lacks, with scipy.special's definitions.
#pragma once

namespace talweg::kernel::special {

inline constexpr double root_two = 1.4142135623730951;
inline constexpr double root_two_pi = 2.5066282746310002;
inline constexpr double two_over_root_pi = 1.1283791670955126;

double erfcx(double x);
double expit(double x);
double gammaln(double x);
double log_ndtr(double x);
double logaddexp(double a, double b);
double ndtri(double p);
double polygamma(double order, double x);
/// The remainder with the sign of the divisor.
double remainder(double a, double b);

}  // namespace talweg::kernel::special
