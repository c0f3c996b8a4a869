#include "talweg/minimize/stochastic.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <stdexcept>

#include "dealer.hpp"
#include "talweg/core/interrupt.hpp"
#include "talweg/minimize/minimize.hpp"

namespace talweg {
namespace {

using stochastic::Dealer;

// Polyak's heavy ball and averaging; Duchi, Hazan and Singer (2011); Kingma and Ba (2015).
class Stepper {
 public:
  Stepper(const StochasticOptions& options, Index size)
      : options_(options), mean_(Eigen::ArrayXd::Zero(size)), size_(mean_) {}

  void step(const Vector& gradient, double rate, Vector& point) {
    const double decay = options_.momentum, square_decay = options_.square_decay;
    const auto g = gradient.array();
    auto x = point.array();
    // Products that reach subnormal numbers would slow every later step.
    const auto fade = [](double& power, double by) { power = power > 1e-20 ? power * by : 0; };
    fade(decay_power_, decay);
    fade(square_decay_power_, square_decay);
    switch (options_.method) {
      case StochasticMethod::plain:
      case StochasticMethod::averaged:
        x -= rate * g;
        break;
      case StochasticMethod::momentum:
        mean_ = decay * mean_ + g;
        x -= rate * mean_;
        break;
      case StochasticMethod::adagrad:
        size_ += g.square();
        x -= rate * g / (size_.sqrt() + options_.offset);
        break;
      case StochasticMethod::adam:
        mean_ = decay * mean_ + (1 - decay) * g;
        size_ = square_decay * size_ + (1 - square_decay) * g.square();
        x -= rate / (1 - decay_power_) * mean_ /
             ((size_ * (1 / (1 - square_decay_power_))).sqrt() + options_.offset);
        break;
      case StochasticMethod::adamax:
        mean_ = decay * mean_ + (1 - decay) * g;
        size_ = (square_decay * size_).max(g.abs());
        x -= rate / (1 - decay_power_) * mean_ / (size_ + options_.offset);
    }
  }

 private:
  const StochasticOptions& options_;
  Eigen::ArrayXd mean_, size_;
  double decay_power_ = 1, square_decay_power_ = 1;
};

double schedule_factor(Schedule schedule, double epochs_done, double share_done) {
  switch (schedule) {
    case Schedule::linear:
      return 1 - share_done;
    case Schedule::cosine:
      return (1 + std::cos(std::numbers::pi * share_done)) / 2;
    case Schedule::exponential:
      return std::exp(-3 * std::numbers::ln10 * share_done);
    case Schedule::inverse:
      return 1 / (1 + epochs_done);
    case Schedule::inverse_sqrt:
      return 1 / std::sqrt(1 + epochs_done);
    default:
      return 1;
  }
}

// Plain steps are stable below 2 / L, where L is a batch's largest curvature. A few rounds of power
// iteration find it for a sample of batches. Where the loss is flat, the gradient's length decides.
double stable_rate(Dealer& dealer, const Vector& x, const Box& box) {
  const double reach = std::max(1.0, x.norm());
  const Index count = dealer.count(), sampled = std::min<Index>(count, 16);
  double steepest = 0;
  Vector gradient, direction, moved, other;
  for (Index k = 0; k < sampled; ++k) {
    Objective& loss = dealer.deal(count - 1 - k * count / sampled);
    loss.value_and_gradient(x, gradient);
    if (!gradient.allFinite()) continue;
    steepest = std::max(steepest, 0.1 * gradient.norm() / reach);
    direction = -gradient;
    for (int round = 0; round < 3 && direction.norm() > 0; ++round) {
      poll_interrupt();
      moved = x + 1e-3 * reach * direction.normalized();
      box.clamp(moved);
      if (moved == x) break;
      loss.value_and_gradient(moved, other);
      if (!other.allFinite()) break;
      direction = other - gradient;
      steepest = std::max(steepest, direction.norm() / (moved - x).norm());
    }
  }
  return steepest > 0 ? 0.5 / steepest : 0.01;
}

double default_rate(const StochasticOptions& options, Dealer& dealer, const Vector& x,
                    const Box& box) {
  switch (options.method) {
    case StochasticMethod::adagrad:
      return 0.5;
    case StochasticMethod::adam:
    case StochasticMethod::adamax:
      return 0.02;
    case StochasticMethod::momentum:
      return (1 - options.momentum) * stable_rate(dealer, x, box);
    default:
      return stable_rate(dealer, x, box);
  }
}

// What the epochs leave for the verdict.
struct Training {
  /// The end of the last epoch, and that of the one whose batches had the least loss.
  Vector last, best;
  /// The standard deviation of a row's loss, as far as the last epoch's batches show it.
  double spread = 0;
  std::optional<Verdict> ending;
};

Training train(const Batches& batches, Dealer& dealer, Vector x, const StochasticOptions& options,
               const Box& box, Monitor& monitor, StochasticMinimum& result) {
  const Index count = dealer.count();
  const double total = static_cast<double>(options.epochs) * static_cast<double>(count);
  const bool averages = options.method == StochasticMethod::averaged;
  Training training{x, x, 0, {}};
  Stepper stepper(options, x.size());
  Vector gradient, average = x;
  double least_mean = infinity, averaged_steps = 0;
  for (Index epoch = 0; epoch < options.epochs && !training.ending; ++epoch) {
    if (options.shuffle && epoch > 0) dealer.shuffle();
    const double rate = result.learning_rate *
                        (options.epoch_factors.size() > 0 ? options.epoch_factors[epoch] : 1);
    double origin = 0, sum = 0, squares = 0;
    const bool finished = dealer.deal_all([&](Index index, Objective& batch) {
      poll_interrupt();
      const double loss = batch.value_and_gradient(x, gradient);
      const double done = static_cast<double>(result.steps);
      const double factor = schedule_factor(options.schedule, done / count, done / total);
      stepper.step(gradient, rate * factor, x);
      if (!std::isfinite(loss + x.sum())) {
        training.ending = {
            Reason::diverged,
            formatted("The loss or its gradient stopped being finite in epoch %td. Lower "
                      "learning_rate from %.3g, standardize the data, or set bounds.",
                      epoch + 1, result.learning_rate)};
        return false;
      }
      box.clamp(x);
      ++result.steps;
      // The first half of the run is left out of the average, since it is still far away.
      if (averages && 2 * done + 1 >= total) average += (x - average) * (1 / ++averaged_steps);
      if (index == 0) origin = loss;
      sum += loss - origin;
      squares += (loss - origin) * (loss - origin);
      return true;
    });
    if (!finished) return training;
    const double shift = sum / count, mean = origin + shift;
    training.spread =
        std::sqrt(std::max(squares / count - shift * shift, 0.0) * batches.batch_size);
    const Vector& reached = averaged_steps > 0 ? average : x;
    const double distance = (reached - training.last).norm();
    training.last = reached;
    box.clamp(training.last);
    if (mean < least_mean) {
      least_mean = mean;
      training.best = training.last;
    }
    training.ending = monitor.record({training.last, mean, result.steps, distance});
    if (!training.ending && epoch + 1 < options.epochs) training.ending = monitor.exhausted(0);
  }
  return training;
}

// Whether the slope has fallen so far in every variable that the decrease still to come is within
// `allowed`, even if the Hessian, scaled to a unit diagonal, has a condition number of 1e8.
bool has_settled(const Progress& progress, const Vector& first_gradient, double decrease,
                 double allowed, const Box& box) {
  if (!progress.gradient || !(decrease > 0 && decrease <= allowed)) return false;
  const double share = std::min(std::sqrt(1e-8 * allowed / decrease), 0.01);
  for (Index j = 0; j < first_gradient.size(); ++j) {
    const double slope = (*progress.gradient)[j];
    const bool held =
        slope != 0 && progress.x[j] == (slope > 0 ? box.lower_at(j) : box.upper_at(j));
    // A slope that was zero all along fails this, as it should: the point may be a saddle.
    if (!held && !(std::abs(slope) < share * std::abs(first_gradient[j]))) return false;
  }
  return true;
}

// Noisy steps cannot tell how much is left to gain, so L-BFGS-B on all rows measures it.
void judge(Objective& whole, const Vector& x0, double decrease, double spread,
           const StochasticOptions& options, const Box& box, StochasticMinimum& result) {
  // |f| alone would excuse anything after a large constant, and the decrease after a poor start.
  const double size = std::abs(result.value), tolerance = options.tolerance;
  const double allowed =
      std::max(tolerance * std::min(size, std::max(decrease, spread)), 100 * epsilon * size);
  // A loss whose minimum is zero is always wholly still to be gained, so x must show the way.
  const double allowed_if_near = tolerance * tolerance * decrease;
  const double near = tolerance * std::max(result.x.cwiseAbs().maxCoeff(),
                                           1e-6 * (result.x - x0).cwiseAbs().maxCoeff());
  Monitor probe;
  bool settled = false;
  probe.callback = [&](Index, const Progress& progress) {
    const double gained = result.value - progress.value;
    settled = has_settled(progress, result.gradient, gained, allowed, box);
    return !settled && gained <= std::max(allowed, allowed_if_near);
  };
  MinimizeOptions settings;
  settings.method = Method::lbfgsb;
  // Data fit for stochastic descent are well scaled, and then the plain method is quickest to
  // decide.
  settings.textbook = true;
  probe.limits.iterations = 20;
  Minimum minimum = minimize(whole, result.x, settings, box, &probe);
  if (minimum.verdict.reason != Reason::callback) {
    settings.textbook = false;
    probe.reset();
    probe.limits.iterations = 200;
    minimum =
        minimize(whole, minimum.value < result.value ? minimum.x : result.x, settings, box, &probe);
  }
  result.gap = std::max(result.value - minimum.value, 0.0);
  const double distance = (minimum.x - result.x).cwiseAbs().maxCoeff();

  if (result.gap > allowed && !(result.gap <= allowed_if_near && distance <= near)) {
    result.verdict = {
        Reason::iteration_limit,
        formatted("Not converged after %td epochs: the loss of all rows can still fall by at least "
                  "%.2g, and the tolerance is %.2g. Raise epochs, change learning_rate from %.3g, "
                  "or finish with minimize.",
                  options.epochs, result.gap, allowed, result.learning_rate)};
  } else if (!settled && !minimum.verdict.success() &&
             minimum.verdict.reason != Reason::iteration_limit) {
    result.verdict = {minimum.verdict.reason, "A check on all rows could not confirm a minimum. " +
                                                  minimum.verdict.message};
  } else if (result.gap <= allowed) {
    result.verdict = {Reason::converged,
                      formatted("A check on all rows could lower the loss by only %.2g, within the "
                                "tolerance of %.2g.",
                                result.gap, allowed)};
  } else {
    result.verdict = {Reason::small_step,
                      formatted("A check on all rows moved x by only %.2g, within the tolerance of "
                                "%.2g.",
                                distance, near)};
  }
}

double mean_batch_loss(Dealer& dealer, const Vector& x) {
  double sum = 0;
  for (Index index = 0; index < dealer.count(); ++index) {
    poll_interrupt();
    sum += dealer.deal(index).value(x);
  }
  return sum / dealer.count();
}

}  // namespace

StochasticMinimum stochastic_descent(const Batches& batches, const Vector& x0,
                                     const StochasticOptions& options, const Box& box,
                                     Monitor& monitor) {
  if (batches.batch_size < 1 || batches.batch_size > batches.rows ||
      batches.rows > Index{std::numeric_limits<std::int32_t>::max()} ||
      (batches.rows % batches.batch_size != 0 && !batches.remainder)) {
    throw std::invalid_argument("the batches do not fit the rows, or there are over 2^31 - 1 rows");
  }
  if (options.epoch_factors.size() != 0 && options.epoch_factors.size() != options.epochs) {
    throw std::invalid_argument("there must be one factor for each epoch");
  }
  StochasticMinimum result;
  result.x = x0;
  box.clamp(result.x);
  const Vector start = result.x;
  const double initial = result.value = batches.whole.value(start);
  if (!std::isfinite(initial)) {
    result.gradient.setConstant(start.size(), not_a_number);
    result.verdict = {Reason::not_finite,
                      formatted("The loss is %g at x0. Start where it is finite.", initial)};
    return result;
  }

  Dealer dealer(batches, options.seed);
  if (options.shuffle) dealer.shuffle();
  result.learning_rate =
      options.learning_rate > 0 ? options.learning_rate : default_rate(options, dealer, start, box);
  monitor.start({start, monitor.keeps_history ? mean_batch_loss(dealer, start) : initial});
  Training training = train(batches, dealer, start, options, box, monitor, result);

  result.x = training.last;
  result.value = batches.whole.value_and_gradient(result.x, result.gradient);
  const double growth = result.value - initial;
  if (!(growth <= 0)) {
    result.x = batches.whole.value(training.best) < initial ? training.best : start;
    result.value = batches.whole.value_and_gradient(result.x, result.gradient);
    if (!training.ending && !(growth <= 10 * std::abs(initial))) {
      training.ending = {Reason::diverged,
                         formatted("The loss grew from %.3g to %.3g. Lower learning_rate from "
                                   "%.3g, or standardize the data.",
                                   initial, initial + growth, result.learning_rate)};
    }
  }
  if (training.ending) {
    result.verdict = *training.ending;
  } else {
    judge(batches.whole, start, initial - result.value, training.spread, options, box, result);
  }
  return result;
}

}  // namespace talweg
