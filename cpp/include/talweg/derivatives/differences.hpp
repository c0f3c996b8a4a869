// Difference quotients whose steps follow each variable's scale and the function's noise.
#pragma once

#include "talweg/derivatives/stencil.hpp"

namespace talweg {

enum class Scheme { forward, central, five_point, complex_step };

struct DifferenceSettings {
  Scheme scheme = Scheme::forward;
  /// Empty, or one step per variable. A step that is given is never adapted.
  Vector absolute_step, relative_step;
};

/// Remembers what it learns of one function, so use an instance for one function only.
class Differences {
 public:
  /// The magnitudes of `start` are the first guess at the variables' scales.
  Differences(const Vector& start, DifferenceSettings settings);

  Scheme scheme() const { return settings_.scheme; }
  void set_scale(const Vector& typical);

  /// The distance over which variable j is expected to change the function, when it stands at x.
  double scale(Index j, double x) const;

  /// The step that the next quotient would take.
  double step(Index j, double x) const;

  /// One row per output. The column of a fixed variable is zero.
  void jacobian(const Site& site, Matrix& jacobian);

  /// Whether refine() has anything to offer at x.
  bool can_refine(const Vector& x) const;

  /// Moves to the next scheme, fits its steps at the site, and gives the Jacobian there.
  void refine(const Site& site, Matrix& jacobian);

  /// The Hessian of a function with one output, from its values.
  void hessian(const Site& site, Matrix& hessian);

  /// An instance for another function of the same variables, which starts from these scales.
  Differences sibling(Scheme scheme) const;

  /// The noise in each output at the site.
  Vector noise(const Site& site) const;

 private:
  bool steps_given() const;
  double given_step(Index j, double x) const;
  double default_ratio() const;
  int samples() const;
  double relative_change(const Site& site) const;
  bool needs_test(Index j, double x) const;
  bool test_step(const Site& site, Index j);
  bool shorten(const Site& site, Index j);
  bool lengthen(const Site& site, Index j);
  void detect_single_precision(const Site& site);
  void test_steps(const Site& site);
  void write_column(const Site& site, Index j, bool sampled, Matrix& jacobian);

  DifferenceSettings settings_;
  // A step is a ratio times the larger of |x| and the floor. The reach is the largest |x| so far.
  Vector floors_, reaches_;
  // Shorter steps were seen to be lost in rounding. Empty if none was.
  Vector least_steps_;
  // Empty until steps have been fitted, and then the steps and the point where they were.
  Vector fitted_steps_, fitted_at_, hessian_steps_;
  double precision_ = epsilon;
  bool calibrated_ = false;
  int refinements_ = 0;
  Stencil stencil_;
  Vector column_;
};

}  // namespace talweg
