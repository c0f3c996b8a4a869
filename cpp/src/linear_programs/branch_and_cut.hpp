#pragma once

#include "budget.hpp"

namespace talweg::simplex {

/// Solves a program whose variables are continuous or integer. The verdict has a message only if it
/// is `optimal`; `unbounded` speaks of the relaxation. The bounds must not cross.
ProgramSolution solve_integer(const LinearProgram& program, Budget& budget);

}  // namespace talweg::simplex
