// Calls the user's real function, and compares a kernel with it.
#pragma once

#include "binding.hpp"
#include "talweg/kernel/agreement.hpp"

namespace talweg::bindings {

/// `source` is (function, args, whether x is passed as a scalar, whether the function also returns
/// its derivative, x0). The evaluator must already hold `data`.
kernel::Agreement compare_with_source(kernel::Evaluator& evaluator, const py::tuple& source,
                                      const py::tuple& data, const Vector& x);

Vector start_of(const py::tuple& source);

}  // namespace talweg::bindings
