// Roots of a function of one variable.
#pragma once

#include <complex>
#include <functional>
#include <optional>
#include <vector>

#include "talweg/core/function.hpp"
#include "talweg/core/monitor.hpp"
#include "talweg/core/scalar_result.hpp"

namespace talweg {

enum class BracketMethod { brent, bisection, brent_hyperbolic, ridders, toms748 };

struct BracketSettings {
  BracketMethod method = BracketMethod::brent;
  /// Without one, 2e-12, and that share of the larger end where both ends are below 1.
  std::optional<double> absolute_tolerance;
  double relative_tolerance = 4 * epsilon;
};

/// Narrows a change of sign between a and b, then tells a root from a pole or a jump.
ScalarResult find_root_between(Objective& function, double a, double b,
                               const BracketSettings& settings, Monitor& monitor);

/// Each value is the number of derivatives that the method uses.
enum class OpenMethod { secant, newton, halley };

struct OpenSettings {
  OpenMethod method = OpenMethod::newton;
  /// On the step. Without one, 1.48e-8, scaled down where x and its start are below 0.01.
  std::optional<double> absolute_tolerance;
  double relative_tolerance = 0;
  /// Without a limit, 50, and up to 300 while the residual keeps falling.
  std::optional<Index> iterations;
  /// Ends the run at a value that is not finite, in place of stepping back.
  bool textbook = false;
};

/// Iterates from x0. The secant method takes `x1` as its second point. The value at the answer is
/// NaN unless it was needed.
ScalarResult find_root_from(Objective& function, double x0, std::optional<double> x1,
                            const OpenSettings& settings, Monitor& monitor);

/// Independent equations, evaluated together. Sets values[k][i] to derivative k of equation i at
/// x[i], for k up to `order`.
template <class Number>
using Elementwise =
    std::function<void(const std::vector<Number>& x, int order, std::vector<Number>* values)>;

template <class Number>
struct ElementwiseResult {
  std::vector<Number> x;
  std::vector<Reason> reasons;
  /// The most that any equation took.
  Index iterations = 0;
  /// That of the first equation to fail, or else of the first equation.
  Verdict verdict;
};

/// For double and std::complex<double>. `x1` is empty or as long as `x0`. The monitor sees one
/// iteration per evaluation, with the largest residual as its value.
template <class Number>
ElementwiseResult<Number> find_roots_from(const Elementwise<Number>& function,
                                          const std::vector<Number>& x0,
                                          const std::vector<Number>& x1,
                                          const OpenSettings& settings, Monitor& monitor);

}  // namespace talweg
