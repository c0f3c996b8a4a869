// A dense quasi-Newton matrix. An iteration multiplies by it twice and updates it once, and once it
// outgrows the first-level cache those passes take most of the time. So an update may wait for the
// next iteration's products, and all three share one pass.
#pragma once

#include "talweg/core/types.hpp"
#include "updates.hpp"

namespace talweg::minimization {

inline void multiply(const Matrix& h, const Vector& x, Vector& y) {
  y.resize(x.size());
  update_routines().multiply(h.data(), h.rows(), x.data(), y.data());
}

/// h = factor h + a b' + b a'
inline void update(Matrix& h, double factor, const Vector& a, const Vector& b) {
  update_routines().update(h.data(), h.rows(), factor, a.data(), b.data());
}

class InverseHessian {
 public:
  explicit InverseHessian(bool shares_passes) : shares_passes_(shares_passes) {}

  /// Looking changes no later result.
  const Matrix& matrix() const {
    if (waiting_) minimization::update(h_, factor_, a_, b_);
    waiting_ = false;
    return h_;
  }

  Matrix& edit() {
    matrix();
    gradient_.resize(0);
    return h_;
  }

  /// Sets hy = H y, and may prepare the step from `gradient`.
  void multiply(const Vector& y, Vector& hy, const Vector& gradient) {
    if (!shares_passes_) return minimization::multiply(h_, y, hy);
    const Index n = y.size();
    if (!waiting_) {
      factor_ = 1;
      a_.setZero(n);
      b_.setZero(n);
    }
    gradient_ = gradient;
    hy.resize(n);
    product_.resize(n);
    update_routines().update_and_multiply(h_.data(), n, factor_, a_.data(), b_.data(), y.data(),
                                          hy.data(), gradient.data(), product_.data());
    waiting_ = false;
  }

  void update(double factor, const Vector& a, const Vector& b) {
    if (gradient_.size() == 0) return minimization::update(h_, factor, a, b);
    matrix();
    factor_ = factor;
    a_ = a;
    b_ = b;
    waiting_ = true;
    product_ = factor * product_ + b.dot(gradient_) * a + a.dot(gradient_) * b;
  }

  /// Sets step = -H gradient, if that has been prepared.
  bool recall_step(const Vector& gradient, Vector& step) const {
    if (gradient_.size() == 0 || gradient_ != gradient) return false;
    step = -product_;
    return true;
  }

 private:
  const bool shares_passes_;
  mutable Matrix h_;
  /// Whether h_ has yet to get the update by factor_, a_ and b_.
  mutable bool waiting_ = false;
  double factor_ = 1;
  Vector a_, b_;
  /// The updated matrix times gradient_, unless that is empty.
  Vector gradient_, product_;
};

}  // namespace talweg::minimization
