// A kernel behind the interfaces that the solvers use.
#pragma once

#include <string>

#include "talweg/kernel/kernel.hpp"

namespace talweg::kernel {

/// `original` is the function that was traced, and takes over for good when the kernel cannot serve
/// a point or retracing stops paying. Without one, such a point evaluates to NaN.
template <class Interface>
class Compiled : public Interface {
 public:
  Compiled(Evaluator evaluator, std::shared_ptr<Interface> original);

  Index size() const override { return evaluator_.path().variables(); }
  Execution execution() const override;
  Source derivatives() const override;
  Source second_derivatives() const override;
  bool smooth() const override;
  bool piecewise() const override { return !smooth() || evaluator_.path().guarded(); }
  void set_bounds(const Box& box) override;
  bool refine_derivatives(const Vector& x) override;
  void set_scale(const Vector& typical) override;
  void set_data(Index slot, const double* values) override;
  Counts counts() const override;

  Evaluator& evaluator() { return evaluator_; }
  const std::shared_ptr<Interface>& original() const { return original_; }
  void hand_over(std::string why);
  /// Why the original has taken over; empty while the kernel runs.
  const std::string& handed_over() const { return handed_over_; }

 protected:
  /// Runs `compiled`, which stands for `calls` calls of the original, or else `original`, or else
  /// `undefined`. True if the result is the kernel's.
  template <class Kernelled, class Original, class Undefined>
  bool evaluate(Index calls, Kernelled compiled, Original original, Undefined undefined);
  bool uses_original_hessian() const;
  /// Whether x may be a point where the function changes formula.
  bool may_be_tied(const Vector& x) const;
  /// Corrects the Jacobian at such a point. `derive` runs the kernel as Evaluator::jacobian does.
  template <class Derive>
  void break_ties(const Vector& x, const Vector& values, Matrix& jacobian, Derive derive);

  Evaluator evaluator_;
  std::shared_ptr<Interface> original_;

 private:
  std::string handed_over_;
  Box box_;
  Index calls_saved_ = 0;
};

class CompiledObjective final : public Compiled<Objective> {
 public:
  using Compiled::Compiled;

  double value(const Vector& x) override;
  double value_and_gradient(const Vector& x, Vector& gradient) override;
  void gradient(const Vector& x, double value, Vector& gradient) override;
  void hessian(const Vector& x, Matrix& hessian) override;
  void hessian_product(const Vector& x, const Vector& direction, Vector& product) override;
  std::unique_ptr<Objective> clone() const override;
};

class CompiledVectorFunction final : public Compiled<VectorFunction> {
 public:
  using Compiled::Compiled;

  Index outputs() const override { return evaluator_.path().outputs(); }
  void values(const Vector& x, Vector& values) override;
  void values_and_jacobian(const Vector& x, Vector& values, Matrix& jacobian) override;
  void jacobian(const Vector& x, const Vector& values, Matrix& jacobian) override;
  void weighted_hessian(const Vector& x, const Vector& weights, Matrix& hessian) override;
  void visit_rows(const Vector& x, bool with_jacobian, RowVisitor& visitor) override;
  std::optional<Bandwidth> bandwidth() const override;
  std::unique_ptr<VectorFunction> clone() const override;
};

}  // namespace talweg::kernel
