// The state of one minimization, which its methods and its examination share.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "talweg/minimize/minimize.hpp"

namespace talweg::minimization {

struct Point {
  Vector x;
  double value = not_a_number;
  Vector gradient;

  bool usable() const { return std::isfinite(value) && gradient.allFinite(); }
};

class Run {
 public:
  Run(Objective& function, const Vector& x0, const MinimizeOptions& settings, const Box& bounds,
      Monitor& observer);

  Objective& objective;
  const MinimizeOptions& options;
  const Box& box;
  Monitor& monitor;
  const Index n;
  /// -1 when maximizing. Everything below sees the function multiplied by it.
  const double sign;

  Point at, before, trial;
  Vector start;
  double start_value = not_a_number;
  /// The size of f around the start, which its value alone may understate by chance.
  double start_level = 0;
  /// The metric of the methods: a step of this length in any one variable matters about equally.
  Vector scale;
  /// The largest magnitude that each variable has had, and its first scale if that is larger.
  Vector extent;
  /// The measured scatter of f around the current point; zero until it is measured.
  double noise = 0;
  /// Whether difference quotients have been refined yet.
  bool refined = false;
  /// If not zero, differentiate() takes forward differences over this share of each extent.
  double short_step = 0;
  bool met_minus_infinity = false;

  double value(const Vector& x);
  void evaluate(Point& point);
  /// For a point whose value is known.
  void differentiate(Point& point);
  void hessian(Matrix& hessian);
  void hessian_product(const Vector& direction, Vector& product);
  Index evaluations() const { return objective.counts().values; }

  /// Whether the gradient is as accurate as the value.
  bool analytic() const {
    return objective.derivatives() == Source::exact || objective.derivatives() == Source::user;
  }

  /// The least change of f that means something.
  double resolution() const { return 2 * epsilon * std::abs(at.value) + noise; }
  /// How far f has fallen since the start.
  double gained() const { return std::max(start_value - at.value, 0.0); }
  /// How far f has fallen since x was a tenth of its extent away. Unlike gained(), this forgets a
  /// start at which f was huge.
  double depth() const { return std::max(outer_value_ - at.value, 0.0); }

  /// The magnitude against which a change of variable i is judged.
  double size(Index i) const { return std::max(std::abs(at.x[i]), 0.01 * extent[i]); }
  /// The largest change that `step` makes to a variable, relative to its size.
  double distance(const Vector& step) const;

  /// Whether variable i is fixed, or on a bound that the gradient pushes it against.
  bool held(Index i) const {
    return !box.empty() && ((at.x[i] <= box.lower[i] && at.gradient[i] > 0) ||
                            (at.x[i] >= box.upper[i] && at.gradient[i] < 0) || fixed(i));
  }
  bool fixed(Index i) const { return !box.empty() && box.lower[i] == box.upper[i]; }

  /// Sets x to the current point plus step times direction, kept within the box.
  void place(double step, const Vector& direction, Vector& x) const;

  /// Takes the current point as the start. Needs `extent`.
  void begin();
  /// Makes `trial` the current point.
  void accept();
  /// Tells the monitor of the start, or of an iteration if `step` is given.
  std::optional<Verdict> report(std::optional<double> step, const Matrix* inverse_hessian,
                                const Matrix* simplex = nullptr);

  /// Of either sign, and between 0.5 and 1.5 in magnitude. The sequence is the same in every run.
  double random();

 private:
  void take_short_differences(Point& point);

  Vector landmark_;
  double landmark_value_ = not_a_number, outer_value_ = not_a_number;
  std::uint64_t seed_ = 0;
};

/// Searches from the current point and leaves the result, with its gradient, in `run.trial`.
/// Returns the step length, or zero if no step helps.
double search_along(Run& run, const Vector& direction, LineSearch& search, double first_trial);

/// Sets `scale` and `extent` from the start, measuring the function where the start tells nothing.
/// Uses the gradient if the current point has one.
void estimate_scale(Run& run);

}  // namespace talweg::minimization
