#pragma once

#include <chrono>
#include <optional>

#include "talweg/core/interrupt.hpp"
#include "talweg/linear_programs/solve.hpp"

namespace talweg::simplex {

/// What one call has used, over all the linear programs that it solves.
class Budget {
 public:
  explicit Budget(const ProgramSettings& chosen) : settings(chosen) {}

  const ProgramSettings& settings;
  std::int64_t iterations = 0;
  /// Whether the observer and the iteration limit apply to each pivot.
  bool counts_pivots = true;
  /// Why the run must end, once it must.
  std::optional<Reason> stop;

  void count_work(double entries) { work_ += entries; }
  void count_iteration(double tableau_size) {
    ++iterations;
    count_work(tableau_size + 3e4);
  }

  bool is_spent() {
    poll_interrupt();
    if (stop) return true;
    if (counts_pivots && iterations >= settings.iterations) {
      stop = Reason::iteration_limit;
    } else if (settings.seconds < 1e300 && elapsed() >= settings.seconds) {
      stop = Reason::time_limit;
    } else if (work_ > hard_work && !asked_) {
      asked_ = true;
      if (settings.give_up && settings.give_up()) stop = Reason::stalled;
    }
    return stop.has_value();
  }

 private:
  using Clock = std::chrono::steady_clock;

  // About a second. It is counted in entries, so that the route taken is the same on every run.
  static constexpr double hard_work = 2e9;

  double elapsed() const { return std::chrono::duration<double>(Clock::now() - start_).count(); }

  Clock::time_point start_ = Clock::now();
  double work_ = 0;
  bool asked_ = false;
};

}  // namespace talweg::simplex
