// Compares a derivative that the user wrote with differences of the function.
#pragma once

#include <optional>
#include <string>

#include "talweg/core/verdict.hpp"
#include "talweg/derivatives/black_box.hpp"

namespace talweg {

/// A verdict of wrong_derivative that names the wrong entries of `claimed`, the Jacobian at the
/// site. Nothing if noise, curvature or a kink could explain each disagreement. `scales` holds the
/// variables' typical magnitudes, and `name` is what the message calls the derivative.
std::optional<Verdict> check_derivative(const Site& site, const Vector& scales,
                                        const Matrix& claimed, const std::string& name);

/// The same for a function's own derivative. Its counts are left as they were.
std::optional<Verdict> check_derivative(BlackBox& function, const Vector& x,
                                        const std::string& name);

}  // namespace talweg
