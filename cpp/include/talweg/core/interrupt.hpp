#pragma once

namespace talweg {

/// Installs a function that throws when the host wants the running solve abandoned.
void set_interrupt_check(void (*check)());

/// Runs that function, at most every 40 ms on each thread. Costs one reading of the clock. Every
/// loop that can run for long calls this, and must be safe against the exception.
void poll_interrupt();

}  // namespace talweg
