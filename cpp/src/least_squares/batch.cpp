#include "talweg/least_squares/batch.hpp"

#include <algorithm>
#include <atomic>

#include "lockstep.hpp"
#include "talweg/core/interrupt.hpp"
#include "talweg/core/thread_pool.hpp"
#include "talweg/dense/algebra.hpp"
#include "talweg/dense/orthogonal_routines.hpp"
#include "talweg/dense/triangular.hpp"
#include "talweg/least_squares/covariance.hpp"

namespace talweg {
namespace {

constexpr double longest_last_step = 1e-2;

// The step that then remains is under a thousandth of a standard error.
LeastSquaresOptions quickened(LeastSquaresOptions options, Index residuals) {
  const double points = static_cast<double>(std::max<Index>(residuals, 100));
  options.offset_tolerance = std::max(1e-3 / std::sqrt(points), options.offset_tolerance);
  return options;
}

// The workspace of one thread, which after its first fit allocates nothing.
class Fitter {
 public:
  /// Fits end, and stay pending, once `abandoned` is set.
  Fitter(VectorFunction& residuals, const Batch& batch, const BatchResults& results,
         const std::atomic<bool>& abandoned)
      : residuals_(residuals),
        batch_(batch),
        results_(results),
        abandoned_(abandoned),
        box_(batch.box),
        quick_(quickened(batch.options, residuals.outputs())),
        lockstep_(residuals, batch, results, quick_.offset_tolerance, longest_last_step) {
    monitor_.callback = [&abandoned](Index, const Progress&) { return !abandoned; };
    if (box_.empty() && !batch.pinned.empty()) {
      box_.lower.setConstant(residuals.size(), -infinity);
      box_.upper.setConstant(residuals.size(), infinity);
    }
  }

  void fit(Index first, Index end) {
    for (; first < end; first += Lockstep::lanes) {
      const Index count = std::min(Lockstep::lanes, end - first);
      const auto spent = lockstep_.fit(first, count, abandoned_);
      for (Index lane = 0; lane < count && !abandoned_; ++lane)
        fit_alone(first + lane, spent[lane]);
    }
  }

 private:
  using Kind = LeastSquaresEnding::Kind;

  void fit_alone(Index k, Index spent) {
    if (results_.reason[k] != BatchResults::pending) return;
    start_ = Eigen::Map<const Vector>(batch_.starts[k], residuals_.size());
    for (const Index j : batch_.pinned) box_.lower[j] = box_.upper[j] = start_[j];
    for (Index slot = 0; slot < std::ssize(batch_.data); ++slot) {
      residuals_.set_data(slot, batch_.data[slot][k]);
    }
    const bool quick = residuals_.derivatives() == Source::exact && !quick_.loss.robust();
    const LeastSquaresResult* result = &solve(quick ? quick_ : batch_.options);
    if (quick && result->ending.kind == Kind::small_offset && !take_last_step(*result, spent)) {
      spent += result->evaluations;
      result = &solve(batch_.options);
    }
    store(k, *result, spent + result->evaluations);
  }

  const LeastSquaresResult& solve(const LeastSquaresOptions& options) {
    monitor_.reset();
    const auto& result = solver_.solve(residuals_, start_, box_, options, monitor_);
    end_ = result.x;
    held_ = box_;
    for (Index j = 0; j < held_.lower.size(); ++j) {
      if (result.active[j] != 0) held_.lower[j] = held_.upper[j] = result.x[j];
    }
    if (result.ending.reason() != Reason::not_finite) {
      covariance_.compute(result.factor, result.rank_tolerance, held_);
    }
    return result;
  }

  // The last two or three Jacobians of a fit only confirm short steps, so one such Gauss-Newton
  // step is taken without them. False if it is not short, as when a parameter is running off, or if
  // it overshoots, as it may under large residuals: that fit needs the full tolerance.
  bool take_last_step(const LeastSquaresResult& result, Index& evaluations) {
    const Index n = end_.size();
    for (Index j = 0; j < n; ++j) {
      const double step = inner_product(&covariance_.unscaled(0, j), result.gradient.data(), n);
      if (!(std::abs(step) <= longest_last_step * std::max(std::abs(end_[j]), std::abs(start_[j]))))
        return false;
      end_[j] -= step;
    }
    box_.clamp(end_);
    ++evaluations;
    residuals_.values(end_, rows_);
    return rows_.squaredNorm() <= 2 * result.cost * (1 + 1e-12);
  }

  void store(Index k, const LeastSquaresResult& result, Index evaluations) {
    const Reason reason = result.ending.reason();
    if (reason == Reason::callback) return;
    const Index n = start_.size();
    const bool finite = reason != Reason::not_finite;
    for (Index j = 0; j < n; ++j) {
      const bool on_bound = result.active[j] != 0 && box_.lower_at(j) < box_.upper_at(j);
      results_.x[k * n + j] = finite ? end_[j] : not_a_number;
      results_.variances[k * n + j] =
          finite && !on_bound ? covariance_.unscaled(j, j) : not_a_number;
    }
    results_.sum_of_squares[k] = 2 * result.cost;
    results_.rank[k] = finite ? covariance_.rank : 0;
    results_.evaluations[k] = evaluations;
    results_.reason[k] = static_cast<std::int8_t>(reason);
  }

  VectorFunction& residuals_;
  const Batch& batch_;
  const BatchResults& results_;
  const std::atomic<bool>& abandoned_;
  Box box_, held_;
  LeastSquaresOptions quick_;
  Lockstep lockstep_;
  Vector start_, end_, rows_;
  Monitor monitor_;
  LeastSquaresSolver solver_;
  Covariance covariance_;
};

class Triangularizer final : public RowVisitor {
 public:
  explicit Triangularizer(Index variables) : size_(variables + 1) {}

  void begin(Index chunks) override {
    factors_.assign(std::max<Index>(chunks, 1), Matrix::Zero(size_, size_));
  }

  void add(Index chunk, const RowBlock& block) override {
    constexpr Index panel_rows = 256;
    Matrix panel;
    for (Index first = 0; first < block.rows; first += panel_rows) {
      poll_interrupt();
      const Index rows = std::min(panel_rows, block.rows - first);
      panel.resize(rows, size_);
      for (Index j = 0; j < size_; ++j) {
        const double* column = j + 1 < size_ ? block.columns[j] : block.values;
        std::copy_n(column + first, rows, panel.data() + j * rows);
      }
      orthogonal_routines().fold_rows(target(factors_[chunk]), target(panel));
    }
  }

  Matrix finish() {
    for (std::size_t k = 1; k < factors_.size(); ++k) {
      orthogonal_routines().fold_rows(target(factors_[0]), target(factors_[k]));
    }
    return std::move(factors_[0]);
  }

 private:
  Index size_;
  std::vector<Matrix> factors_;
};

}  // namespace

bool fit_in_parallel(const VectorFunction& residuals, const Batch& batch,
                     const BatchResults& results) {
  struct Worker {
    std::unique_ptr<VectorFunction> function;
    std::unique_ptr<Fitter> fitter;
  };
  if (!residuals.clone()) return false;
  std::vector<Worker> workers(thread_count());
  // Long enough that threads seldom meet, and short enough that they finish together.
  const Index run = std::clamp<Index>(2048 / std::max<Index>(residuals.outputs(), 1), 1, 32);
  std::atomic<bool> abandoned{false};
  const auto fit_run = [&](Index index, int thread) {
    try {
      // Each thread allocates its own workspace, which keeps it off the others' cache lines.
      Worker& worker = workers[thread];
      if (!worker.fitter) {
        worker.function = residuals.clone();
        worker.fitter = std::make_unique<Fitter>(*worker.function, batch, results, abandoned);
      }
      worker.fitter->fit(index * run, std::min(batch.fits, (index + 1) * run));
      poll_interrupt();
    } catch (...) {
      abandoned = true;
      throw;
    }
  };
  parallel_for((batch.fits + run - 1) / run, static_cast<int>(workers.size()), fit_run);
  return true;
}

void fit_in_order(VectorFunction& residuals, const Batch& batch, const BatchResults& results) {
  const std::atomic<bool> never{false};
  Fitter fitter(residuals, batch, results, never);
  for (Index k = 0; k < batch.fits; ++k) {
    if (results.reason[k] == BatchResults::pending) poll_interrupt();
    fitter.fit(k, k + 1);
  }
}

Matrix triangular_factor(VectorFunction& residuals, const Vector& x) {
  Triangularizer triangularizer(residuals.size());
  triangularizer.begin(1);
  residuals.visit_rows(x, true, triangularizer);
  return triangularizer.finish();
}

}  // namespace talweg
