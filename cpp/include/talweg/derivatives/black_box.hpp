// Functions that can only be called. Difference quotients stand in for the derivatives that they
// lack, and the last point is remembered so that it is not evaluated twice.
#pragma once

#include <memory>

#include "talweg/core/function.hpp"
#include "talweg/derivatives/differences.hpp"

namespace talweg {

/// The user's routines. Only values() is required; the others are called only if offered.
class Routines {
 public:
  struct Offers {
    bool jacobian = false;
    /// The values and the Jacobian come from one call, and never apart.
    bool joint = false;
    bool hessian = false, hessian_product = false;
  };

  virtual ~Routines() = default;
  virtual Offers offers() const { return {}; }
  virtual Execution execution() const { return Execution::native; }

  /// Resizes `values`, to one entry for an objective.
  virtual void values(const Vector& x, Vector& values) = 0;

  /// Fills `jacobian`, which already has one row per output.
  virtual void jacobian(const Vector& x, Matrix& jacobian);
  virtual void values_and_jacobian(const Vector& x, Vector& values, Matrix& jacobian);

  /// The imaginary parts of the values, with `step` as the imaginary part of variable j.
  virtual void imaginary_parts(const Vector& x, Index j, double step, Vector& parts);

  /// Computes and keeps the Hessian for the next two, so that a sparse one can stay sparse.
  /// `weights` is null for an objective.
  virtual void load_hessian(const Vector& x, const Vector* weights);
  virtual void loaded_hessian(Matrix& hessian);
  virtual void loaded_hessian_product(const Vector& direction, Vector& product);

  virtual void hessian_product(const Vector& x, const Vector& direction, Vector& product);
  virtual void set_data(Index slot, const double* values);
  virtual std::unique_ptr<Routines> clone() const { return nullptr; }
};

/// What the scalar and the vector function share.
class BlackBox {
 public:
  BlackBox(std::unique_ptr<Routines> routines, Vector start, Box box = {},
           DifferenceSettings settings = {});
  BlackBox(const BlackBox&) = delete;
  BlackBox& operator=(const BlackBox&) = delete;

  Index size() const { return start_.size(); }
  Index outputs();
  Routines& routines() const { return *routines_; }
  const Box& box() const { return box_; }
  /// The typical magnitude of each variable, near x.
  Vector scales(const Vector& x) const;
  Source derivatives() const;
  Source second_derivatives() const;

  const Vector& values(const Vector& x);
  /// `values` are those at x if the caller has them, and otherwise null.
  void jacobian(const Vector& x, const Vector* values, Matrix& jacobian);
  /// `weights` is null for an objective.
  void hessian(const Vector& x, const Vector* weights, Matrix& hessian);
  void hessian_product(const Vector& x, const Vector& direction, Vector& product);

  bool refine(const Vector& x);
  void set_scale(const Vector& typical) { differences_.set_scale(typical); }
  void set_data(Index slot, const double* values);

  /// Drops what is remembered of the last point, for when the function may have changed.
  void forget();

  /// Null if the routines cannot be cloned.
  std::unique_ptr<BlackBox> clone() const;

  Counts counts;

 private:
  bool remembers(const Vector& point, const Vector& x) const;
  void sample(const Vector& x, Vector& values);
  void remember_jacobian(const Vector& x, const Matrix& jacobian);
  void sample_jacobian(const Vector& x, Matrix& jacobian);
  void complex_step(const Vector& x, Matrix& jacobian);
  void load_hessian(const Vector& x);
  void difference_product(const Vector& x, const Vector& direction, Vector& product);
  bool has_accurate_jacobian() const;
  Differences& second_differences();

  std::unique_ptr<Routines> routines_;
  Routines::Offers offers_;
  Vector start_;
  Box box_;
  DifferenceSettings settings_;
  Differences differences_;
  std::unique_ptr<Differences> second_differences_;
  Sampler sampler_;
  Index outputs_ = -1;
  // Data behind a pointer may change unannounced, so nothing is remembered once there is one.
  bool volatile_data_ = false;
  // Whether the remembered Jacobian came unasked, and is yet to be counted.
  bool uncounted_ = false;
  Vector values_at_, jacobian_at_, hessian_at_, slope_at_;
  Vector values_, spare_values_;
  Matrix jacobian_, spare_jacobian_, slope_;
};

/// The part of Function that a BlackBox answers.
template <class Interface>
class BlackBoxFunction : public Interface {
 public:
  explicit BlackBoxFunction(std::unique_ptr<BlackBox> inner) : inner_(std::move(inner)) {}

  Index size() const override { return inner_->size(); }
  Execution execution() const override { return inner_->routines().execution(); }
  Source derivatives() const override { return inner_->derivatives(); }
  Source second_derivatives() const override { return inner_->second_derivatives(); }
  bool refine_derivatives(const Vector& x) override { return inner_->refine(x); }
  void set_scale(const Vector& typical) override { inner_->set_scale(typical); }
  void set_data(Index slot, const double* values) override { inner_->set_data(slot, values); }
  Counts counts() const override { return inner_->counts; }
  BlackBox& inner() const { return *inner_; }

 private:
  std::unique_ptr<BlackBox> inner_;
};

class BlackBoxObjective : public BlackBoxFunction<Objective> {
 public:
  using BlackBoxFunction::BlackBoxFunction;

  double value(const Vector& x) override;
  double value_and_gradient(const Vector& x, Vector& gradient) override;
  void gradient(const Vector& x, double value, Vector& gradient) override;
  void hessian(const Vector& x, Matrix& hessian) override;
  void hessian_product(const Vector& x, const Vector& direction, Vector& product) override;
  std::unique_ptr<Objective> clone() const override;

 private:
  Vector known_;
  Matrix row_;
};

class BlackBoxVectorFunction : public BlackBoxFunction<VectorFunction> {
 public:
  using BlackBoxFunction::BlackBoxFunction;

  /// Evaluates the function at the start, if it has not been evaluated yet.
  Index outputs() const override;
  void values(const Vector& x, Vector& values) override;
  void values_and_jacobian(const Vector& x, Vector& values, Matrix& jacobian) override;
  void jacobian(const Vector& x, const Vector& values, Matrix& jacobian) override;
  void weighted_hessian(const Vector& x, const Vector& weights, Matrix& hessian) override;
  std::unique_ptr<VectorFunction> clone() const override;
};

}  // namespace talweg
