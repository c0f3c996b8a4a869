// The operations on dual numbers by name, for a host language to wrap.
#pragma once

#include <array>
#include <span>

namespace talweg::dual {

/// A Dual<Dual<double>>: the value, the derivatives along two directions, and the mixed one.
using Parts = std::array<double, 4>;

struct Operation {
  const char* name;
  /// An operation with one operand ignores the second.
  Parts (*apply)(const Parts&, const Parts&);
};

std::span<const Operation> operations();

}  // namespace talweg::dual
