// Stochastic gradient methods, for a loss that is a mean or a sum over the rows of some tables.
#pragma once

#include <cstdint>
#include <vector>

#include "talweg/core/function.hpp"
#include "talweg/core/monitor.hpp"

namespace talweg {

enum class StochasticMethod { plain, momentum, averaged, adagrad, adam, adamax };

/// How the learning rate falls: to zero or to a thousandth over the run, or with the epoch's
/// number.
enum class Schedule { constant, linear, cosine, exponential, inverse, inverse_sqrt };

struct StochasticOptions {
  StochasticMethod method = StochasticMethod::adam;
  Index epochs = 100;
  /// Zero chooses one: from the batches' curvature, unless the method scales its own steps.
  double learning_rate = 0;
  Schedule schedule = Schedule::cosine;
  /// Empty, or a further factor on the learning rate for each epoch.
  Vector epoch_factors;
  /// The decay of the running gradient and of its running size; Adam's betas and epsilon.
  double momentum = 0.9, square_decay = 0.999, offset = 1e-8;
  /// The share of the loss that may remain to be gained in a success.
  double tolerance = 1e-3;
  bool shuffle = true;
  std::uint64_t seed = 0;
};

/// The loss, as functions whose data input k holds rows of table k.
struct Batches {
  struct Table {
    /// Row-major.
    const double* values;
    Index width;
    /// Room for the rows of a full batch, and for those that remain at the end of an epoch.
    double *batch, *remainder;
  };

  Objective& batch;
  /// Null if the batch size divides the rows.
  Objective* remainder;
  /// The loss of all rows at once, which the verdict rests on.
  Objective& whole;
  Index rows, batch_size;
  std::vector<Table> tables;
};

struct StochasticMinimum {
  Vector x;
  /// Of all rows.
  double value = not_a_number;
  Vector gradient;
  /// The loss is at least this far above its minimum.
  double gap = not_a_number;
  Verdict verdict;
  Index steps = 0;
  double learning_rate = 0;
};

/// An iteration of the monitor is an epoch, and its value the mean loss of the epoch's batches.
StochasticMinimum stochastic_descent(const Batches& batches, const Vector& x0,
                                     const StochasticOptions& options, const Box& box,
                                     Monitor& monitor);

}  // namespace talweg
