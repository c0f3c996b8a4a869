// Reduces the residuals and their Jacobian at a point to a model whose size does not depend on the
// number of residuals.
#pragma once

#include <vector>

#include "talweg/core/function.hpp"
#include "talweg/least_squares/loss.hpp"

namespace talweg {

/// A column that keeps less than this share of its squared length, once the earlier ones are taken
/// out, leaves the normal equations with fewer than ten digits.
inline constexpr double least_pivot = 1e-6;

/// Near x, the cost is about cost + g's + |R s|^2 / 2.
struct LinearModel {
  Vector x;
  double cost = 0;
  /// R and then Q'r, in the first n rows of a square of n + 1.
  Matrix factor;
  /// J'J, in the upper triangle of a square of n + 1.
  Matrix gram;
  Vector gradient;
  /// The lengths of J's columns.
  Vector norms;
  /// Whether the normal equations of the nonzero columns are accurate enough for a step.
  bool well_conditioned = false;

  /// The rows themselves, if they had to be stored.
  Vector residuals;
  Matrix jacobian;
  bool stored = false;

  void swap(LinearModel& other);
};

class Linearizer final : RowVisitor {
 public:
  /// Residuals are multiplied by this power of two, so that their squares stay in range.
  double gain = 1;
  /// See Loss::apply.
  double curvature_floor = 1;
  Index evaluations = 0, jacobians = 0;

  void attach(VectorFunction& function, const Box& box, const Loss& loss);

  /// Sets the cost at model.x. `hopeful` says that the model will probably be completed; an exact
  /// Jacobian is then taken in the same pass.
  void evaluate(LinearModel& model, bool hopeful);

  /// Fills in the rest of the model that was evaluated last. False if any of it is not finite.
  bool complete(LinearModel& model);

  /// Completes any evaluated model again, after a change of the settings or the derivatives.
  bool refresh(LinearModel& model, bool new_jacobian);

  /// Sets the gain from the largest residual at model.x. False if that is zero or not finite.
  bool choose_gain(LinearModel& model);

 private:
  enum class Mode { cost, gram, qr };

  // Each is on cache lines of its own, because chunks run concurrently.
  struct alignas(64) Chunk {
    double cost = 0;
    Matrix sums, rows;
    Vector weights, adjusted;
    std::vector<const double*> columns;
  };

  void begin(Index chunks) override;
  void add(Index chunk, const RowBlock& block) override;
  void add_derivatives(Chunk& chunk, const RowBlock& block, const double* residuals, bool weighted);

  bool streams() const;
  void pass(LinearModel& model, Mode mode);
  bool reduce(LinearModel& model);
  bool finish_gram(LinearModel& model);
  void finish_qr(LinearModel& model);

  VectorFunction* function_ = nullptr;
  const Loss* loss_ = nullptr;
  Index size_ = 0, chunk_count_ = 0;
  Mode mode_ = Mode::cost;
  bool needs_qr_ = false;
  std::vector<Index> fixed_;
  std::vector<Chunk> chunks_;
  std::vector<const double*> stored_columns_;
};

}  // namespace talweg
