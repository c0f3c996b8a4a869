#pragma once

#include <functional>

#include "talweg/kernel/path.hpp"

namespace talweg::kernel {

/// A traced function: the paths through it that have been recorded so far. Thread-safe.
class Kernel {
 public:
  /// Records the function again at these inputs, or gives null if it cannot.
  using Retrace = std::function<std::shared_ptr<Path>(std::span<const double* const> inputs)>;

  /// The oldest path is dropped for a further one.
  static constexpr std::size_t most_paths = 32;

  /// Throws std::invalid_argument unless the paths agree on their inputs and outputs.
  Kernel(std::vector<std::shared_ptr<Path>> paths, Retrace retrace);

  /// Describes the inputs and outputs of them all.
  const Path& first() const { return *first_; }
  std::vector<std::shared_ptr<Path>> paths() const;
  std::shared_ptr<Path> add_path(std::span<const double* const> inputs);

 private:
  bool fits(const Path& path) const;

  mutable std::mutex mutex_;
  std::shared_ptr<Path> first_;
  std::vector<std::shared_ptr<Path>> paths_;
  Retrace retrace_;
};

/// Runs a kernel on one thread. Each evaluation finds or records the path that holds at x, and
/// returns false if there is none.
class Evaluator {
 public:
  /// `data` points at each data input's values, which must outlive their use.
  Evaluator(std::shared_ptr<Kernel> kernel, const std::vector<const double*>& data);
  Evaluator(Evaluator&&) = default;

  bool visit_values(const Vector& x, RowVisitor& visitor);
  /// For a rare call, which may also give the visitor the Jacobian.
  bool visit_values_once(const Vector& x, RowVisitor& visitor);
  bool visit_jacobian(const Vector& x, RowVisitor& visitor);
  bool values(const Vector& x, double* values);
  bool gradient(const Vector& x, double& value, Vector& gradient);
  bool jacobian(const Vector& x, Vector& values, Matrix& jacobian);
  bool hessian(const Vector& x, const double* weights, Matrix& hessian);
  /// For a function with one output.
  bool hessian_product(const Vector& x, const Vector& direction, Vector& product);
  /// The path that holds at x, or null.
  std::shared_ptr<Path> path_at(const Vector& x);

  void set_data(Index slot, const double* values);
  std::vector<const double*> data() const;
  const std::shared_ptr<Kernel>& kernel() const { return kernel_; }
  /// The path last used.
  const Path& path() const { return *recent_.front().path; }
  std::optional<Bandwidth> bandwidth() const { return bandwidth_; }
  Index retraces() const { return retraces_; }

  /// Whether a point that is on no recorded path may be traced.
  bool may_retrace = true;

 private:
  struct Loaded {
    std::shared_ptr<Path> path;
    std::array<const Plan*, task_count> plans{};
    std::array<std::unique_ptr<Machine>, task_count> machines{};

    const Plan& plan(Task task);
    Machine& machine(Task task);
  };

  template <class Attempt>
  bool on_path(const Vector& x, Attempt attempt);
  bool switch_path();
  bool run(Task task, RowVisitor* visitor = nullptr);
  const double* output(Task task, std::size_t index);
  bool fill_matrix(Task task, Index rows, Vector& values, Matrix& matrix);

  std::shared_ptr<Kernel> kernel_;
  std::vector<Loaded> recent_;
  std::vector<const double*> inputs_;
  Vector seed_, spare_values_;
  Matrix spare_matrix_;
  std::optional<Bandwidth> bandwidth_;
  Index retraces_ = 0;
  bool ignore_guard_ = false;
};

}  // namespace talweg::kernel
