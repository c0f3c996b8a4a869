#pragma once

#include "binding.hpp"

namespace talweg::bindings {

/// A Python callable that C++ may copy and drop without the GIL.
inline std::shared_ptr<py::object> shared_callable(py::object callable) {
  return {new py::object(std::move(callable)), [](py::object* held) {
            const Locked lock;
            delete held;
          }};
}

}  // namespace talweg::bindings
