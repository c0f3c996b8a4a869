#include "talweg/core/interrupt.hpp"

#include <atomic>
#include <chrono>

namespace talweg {
namespace {

std::atomic<void (*)()> installed_check{nullptr};

}  // namespace

void set_interrupt_check(void (*check)()) { installed_check = check; }

void poll_interrupt() {
  thread_local std::chrono::steady_clock::time_point next_check;
  const auto now = std::chrono::steady_clock::now();
  if (now < next_check) return;
  next_check = now + std::chrono::milliseconds(40);
  if (const auto check = installed_check.load()) check();
}

}  // namespace talweg
