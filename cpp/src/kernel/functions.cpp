#include "talweg/kernel/functions.hpp"

#include "talweg/core/verdict.hpp"
#include "ties.hpp"

namespace talweg::kernel {
namespace {

// Recording and scheduling a path takes about as long as this many calls of the function. The first
// few paths are granted, since most branches are taken only a few ways. A long function gets fewer:
// it tends to branch once for each observation, and then no path comes twice.
constexpr Index calls_per_retrace = 6, free_short_retraces = 10, free_long_retraces = 3;

// At the edge of sqrt's domain, say, the exact slope is infinite and of no use to a solver. A
// difference quotient gives the slope over a step that can be taken.
template <class Dense, class Differences>
void mend(Dense& derivative, Differences differences) {
  Dense finite;
  differences(finite);
  for (Index k = 0; k < derivative.size(); ++k) {
    if (!std::isfinite(derivative.data()[k])) derivative.data()[k] = finite.data()[k];
  }
}

}  // namespace

template <class Interface>
Compiled<Interface>::Compiled(Evaluator evaluator, std::shared_ptr<Interface> original)
    : evaluator_(std::move(evaluator)), original_(std::move(original)) {}

template <class Interface>
Execution Compiled<Interface>::execution() const {
  return handed_over_.empty() ? Execution::compiled : original_->execution();
}

template <class Interface>
Source Compiled<Interface>::derivatives() const {
  if (!handed_over_.empty()) return original_->derivatives();
  return evaluator_.path().has_own_derivative() ? Source::user : Source::exact;
}

template <class Interface>
bool Compiled<Interface>::uses_original_hessian() const {
  return original_ && (!handed_over_.empty() || original_->second_derivatives() == Source::user);
}

template <class Interface>
Source Compiled<Interface>::second_derivatives() const {
  return uses_original_hessian() ? original_->second_derivatives() : Source::exact;
}

template <class Interface>
bool Compiled<Interface>::smooth() const {
  return evaluator_.path().smooth() && evaluator_.retraces() == 0;
}

template <class Interface>
void Compiled<Interface>::set_bounds(const Box& box) {
  if (piecewise() || evaluator_.path().has_edges()) box_ = box;
}

template <class Interface>
bool Compiled<Interface>::refine_derivatives(const Vector& x) {
  return !handed_over_.empty() && original_->refine_derivatives(x);
}

template <class Interface>
void Compiled<Interface>::set_scale(const Vector& typical) {
  if (original_) original_->set_scale(typical);
}

template <class Interface>
void Compiled<Interface>::set_data(Index slot, const double* values) {
  evaluator_.set_data(slot, values);
  if (original_) original_->set_data(slot, values);
}

template <class Interface>
Counts Compiled<Interface>::counts() const {
  const Counts own = this->counts_, other = original_ ? original_->counts() : Counts{};
  return {own.values + other.values, own.derivatives + other.derivatives,
          own.second_derivatives + other.second_derivatives};
}

template <class Interface>
void Compiled<Interface>::hand_over(std::string why) {
  if (original_ && handed_over_.empty()) handed_over_ = std::move(why);
}

template <class Interface>
template <class Kernelled, class Original, class Undefined>
bool Compiled<Interface>::evaluate(Index calls, Kernelled compiled, Original original,
                                   Undefined undefined) {
  if (handed_over_.empty()) {
    const Index retraces = evaluator_.retraces();
    const Index granted = evaluator_.path().is_short() ? free_short_retraces : free_long_retraces;
    evaluator_.may_retrace = !original_ || (retraces - granted) * calls_per_retrace < calls_saved_;
    try {
      if (compiled()) {
        calls_saved_ += calls;
        return true;
      }
      hand_over(evaluator_.may_retrace
                    ? "it took a path that could not be traced"
                    : formatted("it kept changing path (%td traces)", retraces + 1));
    } catch (const TooLarge& error) {
      if (!original_) throw;
      hand_over(error.what());
    }
  }
  original_ ? original() : undefined();
  return false;
}

template <class Interface>
bool Compiled<Interface>::may_be_tied(const Vector& x) const {
  const Path& path = evaluator_.path();
  const bool has_cases = path.guarded() || path.tests_equality();
  return (touches(box_, x, path.margin()) || (has_cases && has_round_entry(x))) &&
         derivatives() == Source::exact;
}

template <class Interface>
template <class Derive>
void Compiled<Interface>::break_ties(const Vector& x, const Vector& values, Matrix& jacobian,
                                     Derive derive) {
  const auto nearby = [&](const Vector& at, Vector& found, Matrix& slopes) {
    return evaluate(0, [&] { return derive(at, found, slopes); }, [] {}, [] {});
  };
  const Tie tie{nearby, box_, x};
  if (!values.allFinite()) return;
  // Read first, since the points nearby may lie on other paths.
  const Path& path = evaluator_.path();
  const double margin = path.margin();
  const bool singles_out = path.tests_equality() || (path.guarded() && margin > 0);
  if (has_round_entry(x)) look_past_special_case(tie, singles_out, jacobian);
  if (touches(box_, x, 0)) look_inward(tie, values, jacobian, original_ != nullptr);
  if (margin > 0 && touches(box_, x, margin)) look_past_floor(tie, margin, jacobian);
}

template class Compiled<Objective>;
template class Compiled<VectorFunction>;

double CompiledObjective::value(const Vector& x) {
  double value = not_a_number;
  counts_.values += evaluate(
      1, [&] { return evaluator_.values(x, &value); }, [&] { value = original_->value(x); },
      [&] { value = not_a_number; });
  return value;
}

double CompiledObjective::value_and_gradient(const Vector& x, Vector& gradient) {
  double value = not_a_number;
  if (evaluate(
          1 + x.size(), [&] { return evaluator_.gradient(x, value, gradient); },
          [&] { value = original_->value_and_gradient(x, gradient); },
          [&] { gradient.setConstant(x.size(), not_a_number); })) {
    ++counts_.values;
    ++counts_.derivatives;
    // The direction of a vector, v / (|v| + 1e-12), is level only at zero itself.
    const bool idle_at_zero = evaluator_.path().steep() && derivatives() == Source::exact &&
                              (x.array() == 0 && gradient.array() == 0).any();
    if (idle_at_zero || may_be_tied(x)) {
      Matrix row = gradient.transpose();
      break_ties(x, Vector::Constant(1, value), row,
                 [&](const Vector& at, Vector& values, Matrix& slopes) {
                   values.resize(1);
                   const bool found = evaluator_.gradient(at, values[0], gradient);
                   slopes = gradient.transpose();
                   return found;
                 });
      gradient = row.transpose();
    }
    if (!std::isfinite(gradient.sum()) && original_ && std::isfinite(value)) {
      mend(gradient, [&](Vector& finite) { original_->value_and_gradient(x, finite); });
    }
  }
  return value;
}

void CompiledObjective::gradient(const Vector& x, double value, Vector& gradient) {
  if (!handed_over().empty()) return original_->gradient(x, value, gradient);
  value_and_gradient(x, gradient);
}

void CompiledObjective::hessian(const Vector& x, Matrix& hessian) {
  if (uses_original_hessian()) return original_->hessian(x, hessian);
  const double weight = 1;
  counts_.second_derivatives += evaluate(
      x.size() * x.size(), [&] { return evaluator_.hessian(x, &weight, hessian); },
      [&] { original_->hessian(x, hessian); },
      [&] { hessian.setConstant(x.size(), x.size(), not_a_number); });
}

void CompiledObjective::hessian_product(const Vector& x, const Vector& direction, Vector& product) {
  if (uses_original_hessian()) return original_->hessian_product(x, direction, product);
  counts_.second_derivatives += evaluate(
      1 + x.size(), [&] { return evaluator_.hessian_product(x, direction, product); },
      [&] { original_->hessian_product(x, direction, product); },
      [&] { product.setConstant(x.size(), not_a_number); });
}

std::unique_ptr<Objective> CompiledObjective::clone() const {
  if (!handed_over().empty()) return nullptr;
  return std::make_unique<CompiledObjective>(Evaluator(evaluator_.kernel(), evaluator_.data()),
                                             nullptr);
}

void CompiledVectorFunction::values(const Vector& x, Vector& values) {
  values.resize(outputs());
  counts_.values += evaluate(
      1, [&] { return evaluator_.values(x, values.data()); }, [&] { original_->values(x, values); },
      [&] { values.setConstant(not_a_number); });
}

void CompiledVectorFunction::values_and_jacobian(const Vector& x, Vector& values,
                                                 Matrix& jacobian) {
  if (!evaluate(
          1 + x.size(), [&] { return evaluator_.jacobian(x, values, jacobian); },
          [&] { original_->values_and_jacobian(x, values, jacobian); },
          [&] {
            values.setConstant(outputs(), not_a_number);
            jacobian.setConstant(outputs(), x.size(), not_a_number);
          })) {
    return;
  }
  ++counts_.values;
  ++counts_.derivatives;
  const bool tied = may_be_tied(x), steep = evaluator_.path().steep();
  if (tied) {
    break_ties(x, values, jacobian, [&](const Vector& at, Vector& found, Matrix& slopes) {
      return evaluator_.jacobian(at, found, slopes);
    });
  }
  if ((tied || steep) && original_ && !std::isfinite(jacobian.sum()) && values.allFinite()) {
    Vector unused;
    mend(jacobian, [&](Matrix& finite) { original_->values_and_jacobian(x, unused, finite); });
  }
}

void CompiledVectorFunction::jacobian(const Vector& x, const Vector& values, Matrix& jacobian) {
  if (!handed_over().empty()) return original_->jacobian(x, values, jacobian);
  VectorFunction::jacobian(x, values, jacobian);
}

void CompiledVectorFunction::weighted_hessian(const Vector& x, const Vector& weights,
                                              Matrix& hessian) {
  if (uses_original_hessian()) return original_->weighted_hessian(x, weights, hessian);
  counts_.second_derivatives += evaluate(
      x.size() * x.size(), [&] { return evaluator_.hessian(x, weights.data(), hessian); },
      [&] { original_->weighted_hessian(x, weights, hessian); },
      [&] { hessian.setConstant(x.size(), x.size(), not_a_number); });
}

void CompiledVectorFunction::visit_rows(const Vector& x, bool with_jacobian, RowVisitor& visitor) {
  const auto from_stored_rows = [&] { VectorFunction::visit_rows(x, with_jacobian, visitor); };
  // Only a stored Jacobian can be mended, and a small one costs little to store.
  if (with_jacobian && original_ && evaluator_.path().steep() && outputs() * x.size() <= 100'000) {
    return from_stored_rows();
  }
  if (with_jacobian && outputs() * x.size() <= 2'000'000 && may_be_tied(x)) {
    return from_stored_rows();
  }
  if (evaluate(
          with_jacobian ? 1 + x.size() : 1,
          [&] {
            return with_jacobian ? evaluator_.visit_jacobian(x, visitor)
                                 : evaluator_.visit_values(x, visitor);
          },
          [&] { original_->visit_rows(x, with_jacobian, visitor); }, from_stored_rows)) {
    ++counts_.values;
    counts_.derivatives += with_jacobian;
  }
}

std::optional<Bandwidth> CompiledVectorFunction::bandwidth() const {
  return handed_over().empty() ? evaluator_.bandwidth() : std::nullopt;
}

std::unique_ptr<VectorFunction> CompiledVectorFunction::clone() const {
  if (!handed_over().empty()) return nullptr;
  return std::make_unique<CompiledVectorFunction>(Evaluator(evaluator_.kernel(), evaluator_.data()),
                                                  nullptr);
}

}  // namespace talweg::kernel
