// Minimization of a function of several variables, free or within bounds.
#pragma once

#include <optional>
#include <string_view>

#include "talweg/core/function.hpp"
#include "talweg/core/monitor.hpp"
#include "talweg/line_search/line_search.hpp"

namespace talweg {

enum class Method {
  automatic,
  gradient_descent,
  momentum,
  conjugate_gradient,
  newton,
  modified_newton,
  newton_cg,
  trust_exact,
  bfgs,
  dfp,
  sr1,
  lbfgsb,
  nelder_mead,
};

/// The name that Python's `method=` takes, such as "L-BFGS-B".
const char* name_of(Method method);
/// Throws std::invalid_argument unless `name` is one that name_of() gives.
Method method_named(std::string_view name);
/// A method that takes no bounds is replaced by L-BFGS-B when there are some.
bool takes_bounds(Method method);

/// The first inverse Hessian of BFGS, DFP and SR1.
enum class InitialMatrix { automatic, identity, scaled, finite_difference, given };

/// Tolerances in the user's own units. With any of them set, the run goes on until one is met or no
/// step helps; with none, it ends by a test that needs no units.
struct Tolerances {
  /// On the norm of the gradient, without the entries that push against a bound.
  std::optional<double> gradient;
  double gradient_norm = infinity;
  /// On the largest change of a variable, and on the step's length over that of x.
  std::optional<double> step, relative_step;
  /// On the change of f, over the larger of |f| and 1.
  std::optional<double> change;

  bool any() const { return gradient || step || relative_step || change; }
};

struct SimplexOptions {
  /// One vertex per row; empty to build a simplex around x0.
  Matrix initial;
  /// Gao and Han's coefficients, which depend on the dimension. By default, above ten variables.
  std::optional<bool> adaptive;
  std::optional<double> reflection, expansion, contraction, shrink;
  /// The run ends when the size and the spread of values are both within theirs, or the volume is.
  std::optional<double> size_tolerance, spread_tolerance, volume_tolerance;
};

struct TrustRegionOptions {
  /// In the user's units; giving either turns the scaling of variables off.
  std::optional<double> initial_radius, largest_radius;
  /// The least ratio of actual to predicted decrease that accepts a step.
  double acceptance = 0.15;
};

/// What is left unset is chosen to suit the method.
struct MinimizeOptions {
  Method method = Method::automatic;
  bool maximize = false;
  /// Turns off scaling, restarts, escapes and hand-overs, so that the iterates are the published
  /// algorithm's. The answer is still examined.
  bool textbook = false;
  Tolerances tolerances;

  std::optional<LineSearch::Kind> line_search;
  /// The fixed step, or the first trial of each search.
  std::optional<double> step;
  std::optional<double> c1, c2;
  std::optional<int> line_search_trials;

  double momentum = 0.9;
  /// The number of pairs that L-BFGS-B keeps.
  Index memory = 10;
  InitialMatrix initial_matrix = InitialMatrix::automatic;
  Matrix inverse_hessian;
  TrustRegionOptions trust_region;
  SimplexOptions simplex;
};

/// The inverse Hessian that results from a diagonal by BFGS updates, oldest first.
struct UpdatePairs {
  Vector diagonal;
  /// One pair per column.
  Matrix steps, gradient_changes;
};

/// A member that the method does not have is empty. All have the sign of the objective as given.
struct Minimum {
  Vector x;
  double value = not_a_number;
  Vector gradient;
  Verdict verdict;
  /// The method that gave the verdict.
  Method method = Method::automatic;
  Index iterations = 0;

  Matrix hessian, inverse_hessian;
  UpdatePairs pairs;
  /// One vertex per row, best first.
  Matrix simplex;
  Vector simplex_values;
};

/// Minimizes from x0, which is first moved into the box. No point outside the box is evaluated.
/// Numerical trouble gives a verdict; only bad input throws, std::invalid_argument. Without a limit
/// on iterations in `monitor`, one is chosen to suit the method and the size.
Minimum minimize(Objective& objective, const Vector& x0, const MinimizeOptions& options = {},
                 const Box& box = {}, Monitor* monitor = nullptr);

}  // namespace talweg
