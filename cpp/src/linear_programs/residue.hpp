// Coefficients like cos(pi / 2) or 0.1 + 0.2 - 0.3 are meant to be zero. Taken at their word they
// can forbid good points: x + 6e-17 y <= 0 with x, y >= 0 forces y to zero.
#pragma once

#include <optional>

#include "scaling.hpp"

namespace talweg::simplex {

enum class Residue {
  entries,  ///< Those at the level of rounding beside both their row and their column.
  rows      ///< Also whole rows at that level beside the matrix, with their bounds.
};

/// The program without such numbers; empty if it has none of that kind.
std::optional<LinearProgram> without_residue(const LinearProgram& program, Residue kind);

/// Whether x, with these activities in the cleaned program, has the same ones to within rounding
/// in the original. If so, they are replaced by those.
bool residue_is_harmless(const LinearProgram& original, const Values& x, Values& activities);

}  // namespace talweg::simplex
