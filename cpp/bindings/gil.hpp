// Giving up the GIL, taking it, and calling Python, in ways that a daemon thread survives. Use
// these in place of pybind11's own.
#pragma once

#include <pybind11/pybind11.h>

#include <chrono>
#include <thread>

#ifdef __GLIBCXX__
#include <cxxabi.h>
#endif

#include "talweg/core/function.hpp"

namespace talweg::bindings {

namespace py = pybind11;

/// Runs a call of Python's C API that may wait for the GIL. If the interpreter is exiting, Python
/// before 3.14 ends a daemon thread there by unwinding its stack, which aborts the process at the
/// first destructor that needs the GIL. So the thread sleeps until the end instead, as in 3.14.
template <class Call>
auto sleep_if_exiting(Call call) {
#ifdef __GLIBCXX__
  try {
    return call();
  } catch (abi::__forced_unwind&) {
    for (;;) std::this_thread::sleep_for(std::chrono::hours(1));
  }
#else
  return call();
#endif
}

/// Needs the GIL.
inline py::object call_python(py::handle callable, const py::tuple& arguments) {
  PyObject* const result =
      sleep_if_exiting([&] { return PyObject_Call(callable.ptr(), arguments.ptr(), nullptr); });
  if (!result) throw py::error_already_set();
  return py::reinterpret_steal<py::object>(result);
}

/// Holds the GIL for its lifetime, on any thread.
class Locked {
 public:
  Locked() : state_(sleep_if_exiting([] { return PyGILState_Ensure(); })) {}
  Locked(const Locked&) = delete;
  Locked& operator=(const Locked&) = delete;
  ~Locked() { PyGILState_Release(state_); }

 private:
  PyGILState_STATE state_;
};

/// Releases the GIL for its lifetime, unless one of the functions would take it back at each call.
class Unlocked {
 public:
  explicit Unlocked(bool release) : state_(release ? PyEval_SaveThread() : nullptr) {}
  template <class... Functions>
  explicit Unlocked(const Functions&... functions)
      : Unlocked((... && (functions.execution() != Execution::interpreted))) {}
  Unlocked(const Unlocked&) = delete;
  Unlocked& operator=(const Unlocked&) = delete;
  ~Unlocked() {
    if (state_) sleep_if_exiting([this] { PyEval_RestoreThread(state_); });
  }

 private:
  PyThreadState* state_;
};

}  // namespace talweg::bindings
