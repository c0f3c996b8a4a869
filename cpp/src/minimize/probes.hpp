// Questions about the current point that are answered from values of the function alone.
#pragma once

#include <span>

#include "run.hpp"

namespace talweg::minimization {

/// Sets `run.noise`.
void measure_noise(Run& run);

/// The gradient by central differences. Nothing if a bound is in the way, or if f is so near zero
/// that only fitted steps will do.
std::optional<Vector> central_gradient(Run& run);

/// The least decrease that is worth going on for.
double significant_change(const Run& run);

/// Walks along lines through the current point, over lengths from tiny to beyond the extent of the
/// variables. Where the curvature vanishes, only this tells a minimum from an inflection or a
/// shelf.
class Survey {
 public:
  /// `allowance` is a decrease that is already known of and accepted.
  explicit Survey(Run& run, double allowance = 0)
      : run_(run), threshold_(significant_change(run) + allowance) {}

  /// `walls` are the directions in which f surely curves upward, scaled to a curvature of 1.
  void walk(Vector direction, std::span<const Vector> walls = {});

  /// Whether a significantly lower point was met. If so, it is left in `run.trial`, without its
  /// gradient.
  bool found_lower();

  /// A failure if the lines show that the point lies on a plateau or on an endless tail.
  std::optional<Verdict> objection() const;

 private:
  // The longest step at which f is unchanged, and the next one, at which it is higher.
  struct Side {
    double flat = 0, rises = infinity;
  };

  double change_at(double step, const Vector& direction);
  Side walk_side(const Vector& direction);
  bool straighten(Vector& direction, std::span<const Vector> walls);
  void follow_bend(const Vector& direction, std::span<const Vector> walls);
  bool is_tail(const Vector& uphill, const Side& side);
  bool only_ratios_matter(const Vector& direction, Index leader);

  Run& run_;
  const double threshold_;
  Vector lowest_;
  double lowest_change_ = 0;
  bool walked_ = false, varies_ = false;
  Index runaway_ = -1;
};

/// Watches for variables that grow without end and for values that fall without end.
class RunawayWatch {
 public:
  explicit RunawayWatch(const Run& run) : first_extent_(run.extent), limits_(1e8 * run.extent) {}

  /// Call after each iteration.
  std::optional<Verdict> check(Run& run);

  /// For a point that meets the user's tolerance: `unbounded` if its slope is gentle but endless.
  std::optional<Verdict> check_gentle_slope(Run& run) const;

 private:
  Vector first_extent_, limits_;
};

/// For a run that has stalled: `unbounded` if it has done so at a pole, or where x has outgrown
/// the precision of f.
std::optional<Verdict> pole_verdict(Run& run);

/// `wrong_derivative` if the user's gradient disagrees with the function at the current point.
std::optional<Verdict> gradient_verdict(Run& run);

/// A caller's tolerance for a quantity of about this size. It was chosen with sizes near one in
/// mind, and would accept any start of a problem in small units, so there it shrinks in proportion.
double fitted_tolerance(const Run& run, double tolerance, double size);

}  // namespace talweg::minimization
