#pragma once

#include <string>

// Why a run ends, and whether that is a success. python/talweg/_results/reason.py explains each.
#define TALWEG_REASONS(X)    \
  X(converged, true)         \
  X(small_gradient, true)    \
  X(small_step, true)        \
  X(small_change, true)      \
  X(small_residual, true)    \
  X(small_simplex, true)     \
  X(small_bracket, true)     \
  X(precision_limit, true)   \
  X(optimal, true)           \
  X(iteration_limit, false)  \
  X(evaluation_limit, false) \
  X(time_limit, false)       \
  X(node_limit, false)       \
  X(callback, false)         \
  X(interrupted, false)      \
  X(stalled, false)          \
  X(not_finite, false)       \
  X(saddle, false)           \
  X(unbounded, false)        \
  X(not_attained, false)     \
  X(infeasible, false)       \
  X(not_convex, false)       \
  X(singular, false)         \
  X(zero_derivative, false)  \
  X(wrong_derivative, false) \
  X(cycle, false)            \
  X(diverged, false)         \
  X(pole, false)             \
  X(no_bracket, false)       \
  X(not_a_root, false)       \
  X(numerical_trouble, false)

namespace talweg {

enum class Reason {
#define TALWEG_REASON(name, success) name,
  TALWEG_REASONS(TALWEG_REASON)
#undef TALWEG_REASON
};

const char* name_of(Reason reason);
bool is_success(Reason reason);

/// How a run ended. The message is a sentence with the measured figure and its tolerance; after a
/// failure it also says what to try.
struct Verdict {
  Reason reason = Reason::numerical_trouble;
  std::string message;

  bool success() const { return is_success(reason); }
};

/// printf into a string.
#ifdef __GNUC__
__attribute__((format(printf, 1, 2)))
#endif
std::string formatted(const char* format, ...);

}  // namespace talweg
