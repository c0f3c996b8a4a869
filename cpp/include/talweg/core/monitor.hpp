// What every iteration loop shares: limits, history, callbacks and interrupts.
#pragma once

#include <chrono>
#include <functional>
#include <optional>
#include <vector>

#include "talweg/core/types.hpp"
#include "talweg/core/verdict.hpp"

namespace talweg {

struct Limits {
  Index iterations = unlimited;
  Index evaluations = unlimited;
  double seconds = infinity;
};

/// A solver's state at its start or after an iteration. Null means that it has no such thing.
struct Progress {
  const Vector& x;
  double value;
  Index evaluations = 0;
  /// The step length that the line search took, or else the distance moved.
  double step = 0;
  const Vector* gradient = nullptr;
  const Matrix* inverse_hessian = nullptr;
  /// One vertex per row.
  const Matrix* simplex = nullptr;
};

/// One entry per iterate, the start first; `steps` has none for the start. A matrix or gradient is
/// empty at an iterate that had none.
struct History {
  std::vector<Vector> points, gradients;
  std::vector<double> values, steps;
  std::vector<Matrix> inverse_hessians, simplices;
};

class Monitor {
 public:
  Limits limits;
  bool keeps_history = false;
  /// Called after each iteration, with its number; returning false ends the run.
  std::function<bool(Index, const Progress&)> callback;
  /// Like `callback`, but called at most ten times a second, for progress bars.
  std::function<void(Index, const Progress&)> ticker;

  /// Records the starting point and starts the clock. Later calls do nothing, so one solver can
  /// hand its run on to another.
  void start(const Progress& progress);

  /// Counts and records an iteration. Gives a verdict if the callback ends the run.
  std::optional<Verdict> record(const Progress& progress);

  /// Gives a verdict if a limit is reached. Ask after the convergence test and before the next
  /// iteration. Also polls for an interrupt.
  std::optional<Verdict> exhausted(Index evaluations) const;

  /// Forgets the run, and keeps the settings.
  void reset();

  Index iterations() const { return iterations_; }
  const History& history() const { return history_; }
  double elapsed_seconds() const;

 private:
  void remember(const Progress& progress);

  bool started_ = false;
  Index iterations_ = 0;
  double last_tick_ = 0;
  std::chrono::steady_clock::time_point began_ = std::chrono::steady_clock::now();
  History history_;
};

}  // namespace talweg
