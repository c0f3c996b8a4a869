#include "talweg/kernel/kernel.hpp"

#include <algorithm>

#include "talweg/core/interrupt.hpp"

namespace talweg::kernel {
namespace {

class Store : public RowVisitor {
 public:
  Store(double* values, Matrix* matrix) : values_(values), matrix_(matrix) {}

  void begin(Index) override {}
  void add(Index, const RowBlock& block) override {
    std::copy_n(block.values, block.rows, values_ + block.first);
    for (Index j = 0; matrix_ && j < matrix_->cols(); ++j) {
      std::copy_n(block.columns[j], block.rows, matrix_->col(j).data() + block.first);
    }
  }

 private:
  double* values_;
  Matrix* matrix_;
};

}  // namespace

Kernel::Kernel(std::vector<std::shared_ptr<Path>> paths, Retrace retrace)
    : paths_(std::move(paths)), retrace_(std::move(retrace)) {
  if (paths_.empty()) throw std::invalid_argument("a kernel needs at least one path");
  first_ = paths_[0];
  for (const auto& path : paths_) {
    if (!path || !fits(*path)) throw std::invalid_argument("the paths of a kernel differ in shape");
  }
}

bool Kernel::fits(const Path& path) const {
  return path.input_sizes() == first_->input_sizes() && path.outputs() == first_->outputs() &&
         path.has_own_derivative() == first_->has_own_derivative();
}

std::vector<std::shared_ptr<Path>> Kernel::paths() const {
  const std::lock_guard lock(mutex_);
  return paths_;
}

std::shared_ptr<Path> Kernel::add_path(std::span<const double* const> inputs) {
  const std::shared_ptr<Path> path = retrace_ ? retrace_(inputs) : nullptr;
  if (!path || !fits(*path)) return nullptr;
  // Freed after the lock is released: giving back borrowed data may wait for the host's own lock.
  std::shared_ptr<Path> dropped;
  const std::lock_guard lock(mutex_);
  if (paths_.size() >= most_paths) {
    dropped = std::move(paths_.front());
    paths_.erase(paths_.begin());
  }
  paths_.push_back(path);
  return path;
}

const Plan& Evaluator::Loaded::plan(Task task) {
  const Plan*& known = plans[static_cast<std::size_t>(task)];
  if (!known) known = &path->plan(task);
  return *known;
}

Machine& Evaluator::Loaded::machine(Task task) {
  auto& known = machines[static_cast<std::size_t>(task)];
  if (!known) known = std::make_unique<Machine>(plan(task).program);
  return *known;
}

Evaluator::Evaluator(std::shared_ptr<Kernel> kernel, const std::vector<const double*>& data)
    : kernel_(std::move(kernel)), inputs_(data.size() + 3) {
  if (data.size() + 1 != kernel_->first().input_sizes().size()) {
    throw std::invalid_argument("the kernel takes another number of data arrays");
  }
  std::copy(data.begin(), data.end(), inputs_.begin() + 1);
  recent_.push_back({kernel_->paths().back()});
}

void Evaluator::set_data(Index slot, const double* values) {
  if (slot < 0 || slot + 1 >= path().direction_slot()) {
    throw std::invalid_argument("the kernel has no such data input");
  }
  inputs_[slot + 1] = values;
}

std::vector<const double*> Evaluator::data() const {
  return {inputs_.begin() + 1, inputs_.end() - 2};
}

bool Evaluator::run(Task task, RowVisitor* visitor) {
  Machine& machine = recent_.front().machine(task);
  machine.run(inputs_.data(), visitor);
  return ignore_guard_ || *machine.output(0) != 0;
}

const double* Evaluator::output(Task task, std::size_t index) {
  return recent_.front().machine(task).output(index);
}

template <class Attempt>
bool Evaluator::on_path(const Vector& x, Attempt attempt) {
  inputs_[0] = x.data();
  ignore_guard_ = false;
  if (attempt()) return true;
  if (!switch_path()) return false;
  // Programs round differently, so one may doubt a path that was just found to hold here.
  ignore_guard_ = true;
  return attempt();
}

bool Evaluator::switch_path() {
  const auto is_loaded = [this](const std::shared_ptr<Path>& path) {
    return std::any_of(recent_.begin(), recent_.end(),
                       [&](const Loaded& loaded) { return loaded.path == path; });
  };
  for (auto& path : kernel_->paths()) {
    if (!is_loaded(path)) recent_.push_back({std::move(path)});
  }
  auto found = std::find_if(recent_.begin() + 1, recent_.end(), [this](Loaded& loaded) {
    Machine& machine = loaded.machine(Task::guard);
    machine.run(inputs_.data());
    return *machine.output(0) != 0;
  });
  if (found == recent_.end()) {
    if (!may_retrace) return false;
    ++retraces_;
    auto path = kernel_->add_path(std::span(inputs_).first(inputs_.size() - 2));
    if (!path) return false;
    found = recent_.insert(recent_.end(), {std::move(path)});
  }
  std::rotate(recent_.begin(), found, found + 1);
  if (recent_.size() > Kernel::most_paths) recent_.resize(Kernel::most_paths);
  // The machines of a long function are large, so only the latest few paths keep theirs.
  if (recent_.size() > 4) {
    for (std::size_t task = 1; task < task_count; ++task) recent_[4].machines[task].reset();
  }
  return true;
}

std::shared_ptr<Path> Evaluator::path_at(const Vector& x) {
  return on_path(x, [&] { return run(Task::guard); }) ? recent_.front().path : nullptr;
}

bool Evaluator::visit_values(const Vector& x, RowVisitor& visitor) {
  return on_path(x, [&] { return run(Task::values, &visitor); });
}

// A small fit will need the Jacobian's program, and running that costs less than building another.
bool Evaluator::visit_values_once(const Vector& x, RowVisitor& visitor) {
  constexpr Index most_shared_entries = 2048;
  return on_path(x, [&] {
    const Index rows = path().outputs(), n = path().variables();
    const bool shares = rows > 2 * n && rows * n <= most_shared_entries &&
                        recent_.front().path->is_short() &&
                        recent_.front().plan(Task::jacobian).mode == Plan::columns;
    return run(shares ? Task::jacobian : Task::values, &visitor);
  });
}

bool Evaluator::values(const Vector& x, double* values) {
  if (path().outputs() == 1) {
    if (!on_path(x, [&] { return run(Task::values); })) return false;
    *values = *output(Task::values, 1);
    return true;
  }
  Store store(values, nullptr);
  return visit_values(x, store);
}

bool Evaluator::gradient(const Vector& x, double& value, Vector& gradient) {
  if (!on_path(x, [&] { return run(Task::gradient); })) return false;
  value = *output(Task::gradient, 1);
  gradient = Eigen::Map<const Vector>(output(Task::gradient, 2), x.size());
  return true;
}

bool Evaluator::jacobian(const Vector& x, Vector& values, Matrix& jacobian) {
  return on_path(x,
                 [&] { return fill_matrix(Task::jacobian, path().outputs(), values, jacobian); });
}

bool Evaluator::visit_jacobian(const Vector& x, RowVisitor& visitor) {
  return on_path(x, [&] {
    if (recent_.front().plan(Task::jacobian).mode == Plan::columns) {
      bandwidth_.reset();
      return run(Task::jacobian, &visitor);
    }
    if (!fill_matrix(Task::jacobian, path().outputs(), spare_values_, spare_matrix_)) return false;
    std::vector<const double*> columns(x.size());
    for (Index j = 0; j < x.size(); ++j) columns[j] = spare_matrix_.col(j).data();
    visitor.begin(1);
    visitor.add(0, {0, spare_values_.size(), spare_values_.data(), columns.data()});
    return true;
  });
}

bool Evaluator::hessian(const Vector& x, const double* weights, Matrix& hessian) {
  inputs_[path().weights_slot()] = weights;
  if (!on_path(x, [&] { return fill_matrix(Task::hessian, x.size(), spare_values_, hessian); })) {
    return false;
  }
  const double half = path().outputs() == 1 ? *weights / 2 : 0.5;
  for (Index j = 0; j < x.size(); ++j) {
    for (Index i = j; i < x.size(); ++i) {
      hessian(i, j) = hessian(j, i) = half == 0 ? 0 : half * (hessian(i, j) + hessian(j, i));
    }
  }
  return true;
}

bool Evaluator::hessian_product(const Vector& x, const Vector& direction, Vector& product) {
  inputs_[path().direction_slot()] = direction.data();
  if (!on_path(x, [&] { return run(Task::hessian_product); })) return false;
  product = Eigen::Map<const Vector>(output(Task::hessian_product, 1), x.size());
  return true;
}

bool Evaluator::fill_matrix(Task task, Index rows, Vector& values, Matrix& matrix) {
  const Plan& plan = recent_.front().plan(task);
  const Index n = path().variables();
  if (task == Task::jacobian) bandwidth_ = plan.bandwidth;
  values.resize(rows);
  matrix.resize(rows, n);
  if (plan.mode == Plan::columns) {
    Store store(values.data(), &matrix);
    return run(task, &store);
  }
  const bool forward = plan.mode == Plan::forward;
  const Index runs = forward ? plan.colours : plan.mode == Plan::reverse ? rows : 1;
  seed_.setZero(forward ? n : rows);
  inputs_[forward ? path().direction_slot() : path().weights_slot()] = seed_.data();
  if (forward) matrix.setZero();
  for (Index k = 0; k < runs; ++k) {
    if (k % 16 == 15) poll_interrupt();
    for (Index j = k; j < seed_.size(); j += runs) seed_[j] = 1;
    if (!run(task)) return false;
    for (Index j = k; j < seed_.size(); j += runs) seed_[j] = 0;
    const double* result = output(task, 2);
    if (plan.mode == Plan::given) {
      matrix = Eigen::Map<const Matrix>(result, n, rows).transpose();
    } else if (!forward) {
      matrix.row(k) = Eigen::Map<const Vector>(result, n);
    } else if (runs == n) {
      matrix.col(k) = Eigen::Map<const Vector>(result, rows);
    } else {
      for (Index i = 0; i < rows; ++i) {
        const Window window = plan.windows[i];
        const Index j = window.first + (k + runs - window.first % std::int32_t(runs)) % runs;
        if (j <= window.last) matrix(i, j) = result[i];
      }
    }
  }
  values = Eigen::Map<const Vector>(output(task, 1), rows);
  return true;
}

}  // namespace talweg::kernel
