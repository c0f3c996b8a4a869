#pragma once

#include "talweg/kernel/kernel.hpp"

namespace talweg::kernel {

enum class Agreement { agrees, differs, no_path };

/// Compares a kernel with what the function that it was traced from gave at x: its values, and the
/// row-major derivative that it returned, if that is not empty. They may differ by rounding, which
/// is judged on the scale of x or of `typical`, whichever is larger.
Agreement compare(Evaluator& evaluator, const Vector& x, const Vector& typical,
                  std::span<const double> values, std::span<const double> derivative);

/// A point near x and within the bounds, in no special direction. Starting points are often so
/// special (zeros, ones) that a wrong kernel would be right there.
Vector point_near(const Vector& x, const Box& box);

}  // namespace talweg::kernel
