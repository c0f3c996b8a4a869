#include "talweg/core/interrupt.hpp"

#include <atomic>
#include <chrono>
#include <ctime>

namespace talweg {
namespace {

std::atomic<void (*)()> installed_check{nullptr};

// A small solver's step takes little longer than reading the exact clock.
std::chrono::nanoseconds rough_time() {
#ifdef CLOCK_MONOTONIC_COARSE
  if (timespec now; clock_gettime(CLOCK_MONOTONIC_COARSE, &now) == 0) {
    return std::chrono::seconds(now.tv_sec) + std::chrono::nanoseconds(now.tv_nsec);
  }
#endif
  return std::chrono::steady_clock::now().time_since_epoch();
}

}  // namespace

void set_interrupt_check(void (*check)()) { installed_check = check; }

void poll_interrupt() {
  thread_local std::chrono::nanoseconds next_check{0};
  const auto now = rough_time();
  if (now < next_check) return;
  next_check = now + std::chrono::milliseconds(40);
  if (const auto check = installed_check.load()) check();
}

}  // namespace talweg
