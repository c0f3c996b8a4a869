#include "talweg/core/monitor.hpp"

#include "talweg/core/interrupt.hpp"

namespace talweg {

void Monitor::start(const Progress& progress) {
  if (started_) return;
  started_ = true;
  began_ = std::chrono::steady_clock::now();
  if (keeps_history) remember(progress);
}

std::optional<Verdict> Monitor::record(const Progress& progress) {
  ++iterations_;
  if (keeps_history) {
    remember(progress);
    history_.steps.push_back(progress.step);
  }
  if (ticker && elapsed_seconds() >= last_tick_ + 0.1) {
    last_tick_ = elapsed_seconds();
    ticker(iterations_, progress);
  }
  if (callback && !callback(iterations_, progress)) {
    return Verdict{Reason::callback, "The callback ended the run."};
  }
  return std::nullopt;
}

std::optional<Verdict> Monitor::exhausted(Index evaluations) const {
  poll_interrupt();
  if (iterations_ >= limits.iterations) {
    return Verdict{Reason::iteration_limit,
                   formatted("Not converged at the limit of %td iterations. Raise the limit, or "
                             "start again from this point.",
                             limits.iterations)};
  }
  if (evaluations >= limits.evaluations) {
    return Verdict{Reason::evaluation_limit,
                   formatted("Not converged at the limit of %td function evaluations. Raise the "
                             "limit, or start again from this point.",
                             limits.evaluations)};
  }
  if (limits.seconds < infinity && elapsed_seconds() >= limits.seconds) {
    return Verdict{Reason::time_limit,
                   formatted("Not converged at the time limit of %g s. Raise the limit, or start "
                             "again from this point.",
                             limits.seconds)};
  }
  return std::nullopt;
}

void Monitor::reset() {
  started_ = false;
  iterations_ = 0;
  last_tick_ = 0;
  began_ = std::chrono::steady_clock::now();
  history_ = {};
}

double Monitor::elapsed_seconds() const {
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - began_).count();
}

void Monitor::remember(const Progress& progress) {
  history_.points.push_back(progress.x);
  history_.values.push_back(progress.value);
  history_.gradients.push_back(progress.gradient ? *progress.gradient : Vector());
  history_.inverse_hessians.push_back(progress.inverse_hessian ? *progress.inverse_hessian
                                                               : Matrix());
  history_.simplices.push_back(progress.simplex ? *progress.simplex : Matrix());
}

}  // namespace talweg
