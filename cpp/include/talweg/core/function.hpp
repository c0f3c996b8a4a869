// What a solver sees of a problem, whether that is a traced kernel, a C function or a callable of
// the host language. An instance holds workspace, so one thread uses it at a time.
#pragma once

#include <memory>
#include <optional>

#include "talweg/core/types.hpp"

namespace talweg {

/// Where derivatives come from.
enum class Source { none, exact, user, finite_difference };

/// How values are computed. An interpreted function calls the host language, and is slow.
enum class Execution { compiled, native, interpreted };

/// Evaluations so far. `values` includes those spent on difference quotients.
struct Counts {
  Index values = 0, derivatives = 0, second_derivatives = 0;
};

class Function {
 public:
  virtual ~Function() = default;

  /// The number of variables.
  virtual Index size() const = 0;

  // These may change during a solve, when a kernel hands over to the function it was traced from.
  // Every derivative can be asked for whatever its source; the source tells its cost and accuracy.
  virtual Execution execution() const { return Execution::native; }
  virtual Source derivatives() const = 0;
  virtual Source second_derivatives() const = 0;

  /// False if the function is known to hold kinks or jumps (abs, max, where, branches).
  virtual bool smooth() const { return true; }

  /// Whether the function may change formula somewhere, even if it has been smooth so far.
  virtual bool piecewise() const { return !smooth(); }

  /// Tells the function from which side to take its derivatives on a bound.
  virtual void set_bounds(const Box& /*box*/) {}

  /// Moves to more accurate and more costly difference quotients around x, with steps fitted to the
  /// curvature and the noise there. False if the derivatives are as good as they will get.
  virtual bool refine_derivatives(const Vector& /*x*/) { return false; }

  /// Tells difference quotients the typical magnitude of each variable.
  virtual void set_scale(const Vector& /*typical*/) {}

  /// Points data input `slot` at other values of the same shape, in row-major order. They are read
  /// at each evaluation, so they must outlive their use.
  virtual void set_data(Index slot, const double* values);

  virtual Counts counts() const { return counts_; }

 protected:
  Counts counts_;
};

/// A scalar function. NaN and infinity are ordinary results, and mean "step back".
class Objective : public Function {
 public:
  virtual double value(const Vector& x) = 0;

  // Outputs are resized as needed.
  virtual double value_and_gradient(const Vector& x, Vector& gradient) = 0;

  /// The gradient at a point whose value is known; cheaper where the two are computed apart.
  virtual void gradient(const Vector& x, double /*value*/, Vector& gradient) {
    value_and_gradient(x, gradient);
  }

  virtual void hessian(const Vector& x, Matrix& hessian) = 0;
  virtual void hessian_product(const Vector& x, const Vector& direction, Vector& product) = 0;

  /// An instance for another thread, with counts at zero; null if there can be none.
  virtual std::unique_ptr<Objective> clone() const { return nullptr; }
};

/// Consecutive rows of a vector function and of its Jacobian.
struct RowBlock {
  Index first, rows;
  const double* values;
  /// One pointer per variable, to `rows` entries; null when the Jacobian was not asked for.
  const double* const* columns;
};

/// Reduces a long function block by block. The rows are split into chunks in a way that does not
/// depend on the number of threads. Blocks of one chunk come in order; chunks may run concurrently.
class RowVisitor {
 public:
  virtual ~RowVisitor() = default;

  /// Starts a pass. May come again before the pass ends, and then discards what was added.
  virtual void begin(Index chunks) = 0;
  virtual void add(Index chunk, const RowBlock& block) = 0;
};

/// Entry (i, j) of a Jacobian is zero unless -below <= j - i <= above.
struct Bandwidth {
  Index below, above;
};

/// A function with several outputs: residuals, equations or constraints.
class VectorFunction : public Function {
 public:
  virtual Index outputs() const = 0;
  virtual void values(const Vector& x, Vector& values) = 0;
  virtual void values_and_jacobian(const Vector& x, Vector& values, Matrix& jacobian) = 0;

  /// The Jacobian at a point whose values are known; cheaper where the two are computed apart.
  virtual void jacobian(const Vector& x, const Vector& values, Matrix& jacobian);

  /// The Hessian of the sum of weights[i] times output i.
  virtual void weighted_hessian(const Vector& x, const Vector& weights, Matrix& hessian) = 0;

  /// Hands the rows to `visitor`. A kernel does so without storing them.
  virtual void visit_rows(const Vector& x, bool with_jacobian, RowVisitor& visitor);

  /// The band that held the Jacobian last computed, if its structure is known.
  virtual std::optional<Bandwidth> bandwidth() const { return std::nullopt; }

  /// An instance for another thread, with counts at zero; null if there can be none.
  virtual std::unique_ptr<VectorFunction> clone() const { return nullptr; }
};

}  // namespace talweg
