#pragma once

#include <array>
#include <mutex>

#include "talweg/kernel/program.hpp"
#include "talweg/kernel/sparsity.hpp"

namespace talweg::kernel {

enum class Task { guard, values, gradient, jacobian, hessian, hessian_product };
inline constexpr std::size_t task_count = 6;

/// A program for one task. Its first output is always the guard.
struct Plan {
  /// How a matrix of derivatives is obtained.
  enum Mode {
    none,
    columns,  ///< The rows are the values and every column, from one fused run.
    forward,  ///< Outputs 1 and 2 are the values and J times the direction slot.
    reverse,  ///< Outputs 1 and 2 are the values and the weights slot times J.
    given,    ///< Outputs 1 and 2 are the values and the function's own row-major Jacobian.
  };

  Program program;
  Mode mode = none;
  /// In forward mode, columns this far apart never meet in a row, and so share a run.
  Index colours = 0;
  std::vector<Window> windows{};
  std::optional<Bandwidth> bandwidth{};
};

/// One recording, and the programs made from it on first use. Thread-safe.
class Path {
 public:
  explicit Path(Recording recording);

  const Plan& plan(Task task);

  /// Calls `read` with the recording, while no plan is being added to its graph.
  template <class Read>
  auto with_recording(Read read) {
    const std::lock_guard lock(mutex_);
    return read(std::as_const(recording_));
  }

  const std::vector<Index>& input_sizes() const { return recording_.input_sizes; }
  const std::vector<Index>& shape() const { return recording_.shape; }
  Index variables() const { return recording_.input_sizes[0]; }
  Index outputs() const { return outputs_; }
  Index direction_slot() const { return std::ssize(recording_.input_sizes); }
  Index weights_slot() const { return direction_slot() + 1; }
  bool has_own_derivative() const { return recording_.derivative != no_node; }
  bool is_short() const { return is_short_; }
  bool guarded() const { return guarded_; }
  bool smooth() const { return smooth_; }
  bool tests_equality() const { return tests_equality_; }
  /// The largest tiny margin in a comparison, such as 1e-9 in clip(p, 1e-9, 1 - 1e-9); or zero.
  double margin() const { return margin_; }
  /// Whether it tests its variables, or has an operation with a singular point, such as log.
  bool has_edges() const { return has_edges_; }
  /// Whether a derivative can fail to be finite where the value is.
  bool steep() const { return steep_; }

 private:
  void note_comparison(const Node& node);
  Plan make_plan(Task task);
  Plan make_matrix_plan(NodeId of, bool allow_reverse);
  NodeId gradient();
  NodeId along_direction(NodeId of);

  std::mutex mutex_;
  Recording recording_;
  Index outputs_;
  bool is_short_, guarded_, smooth_ = true, steep_ = false, tests_equality_ = false,
                            has_edges_ = false;
  double margin_ = 0;
  NodeId gradient_ = no_node;
  std::array<std::unique_ptr<Plan>, task_count> plans_;
};

}  // namespace talweg::kernel
