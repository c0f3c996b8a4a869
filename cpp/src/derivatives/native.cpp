#include "talweg/derivatives/native.hpp"

#include <utility>

namespace talweg {
namespace {

template <class Result, class... Arguments>
Result call_with_data(const NativeRoutine& routine, Arguments... arguments) {
  if (!routine.takes_user_data) {
    return reinterpret_cast<Result (*)(Arguments...)>(routine.address)(arguments...);
  }
  return reinterpret_cast<Result (*)(Arguments..., void*)>(routine.address)(arguments...,
                                                                            routine.user_data);
}

template <class Result, class... Arguments>
Result call_with_count(const NativeRoutine& routine, Index count, Arguments... arguments) {
  switch (routine.count) {
    case NativeRoutine::Count::int32:
      return call_with_data<Result>(routine, static_cast<std::int32_t>(count), arguments...);
    case NativeRoutine::Count::int64:
      return call_with_data<Result>(routine, static_cast<std::int64_t>(count), arguments...);
    default:
      return call_with_data<Result>(routine, arguments...);
  }
}

class NativeRoutines final : public Routines {
 public:
  NativeRoutines(NativeRoutine values, NativeRoutine jacobian, Index outputs,
                 std::shared_ptr<void> owner)
      : values_(values), jacobian_(jacobian), outputs_(outputs), owner_(std::move(owner)) {}

  Offers offers() const override { return {.jacobian = jacobian_.address != 0}; }

  void values(const Vector& x, Vector& values) override {
    values.setZero(outputs_);
    call(values_, x, values.data());
  }

  void jacobian(const Vector& x, Matrix& jacobian) override {
    transposed_.setZero(x.size(), outputs_);
    call(jacobian_, x, transposed_.data());
    jacobian = transposed_.transpose();
  }

  std::unique_ptr<Routines> clone() const override {
    return native_routines(values_, jacobian_, outputs_, owner_);
  }

 private:
  void call(const NativeRoutine& routine, const Vector& x, double* out) {
    point_ = x;  // The function is free to write to its argument.
    switch (routine.form) {
      case NativeRoutine::Form::number:
        *out = call_with_data<double>(routine, x[0]);
        break;
      case NativeRoutine::Form::returns:
        *out = call_with_count<double>(routine, x.size(), point_.data());
        break;
      case NativeRoutine::Form::writes:
        call_with_count<void>(routine, x.size(), point_.data(), out);
    }
  }

  NativeRoutine values_, jacobian_;
  Index outputs_;
  std::shared_ptr<void> owner_;
  Vector point_;
  Matrix transposed_;
};

}  // namespace

std::unique_ptr<Routines> native_routines(NativeRoutine values, NativeRoutine jacobian,
                                          Index outputs, std::shared_ptr<void> owner) {
  return std::make_unique<NativeRoutines>(values, jacobian, outputs, std::move(owner));
}

}  // namespace talweg
