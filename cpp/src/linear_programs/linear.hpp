#pragma once

#include "budget.hpp"

namespace talweg::simplex {

/// Solves a program without regard to integrality, and checks the answer against it. The verdict
/// has a message only if it is `optimal`. The bounds must not cross.
ProgramSolution solve_linear(const LinearProgram& program, Budget& budget);

}  // namespace talweg::simplex
