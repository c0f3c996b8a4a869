// Nelder and Mead's simplex method, as stated by Lagarias, Reeds, Wright and Wright (SIAM J. Optim.
// 9, 1998). A simplex can collapse anywhere (McKinnon, 1998), so its end point counts as a minimum
// only once a fresh simplex has come back to it.
#include <numeric>
#include <utility>
#include <vector>

#include "direction.hpp"
#include "probes.hpp"
#include "talweg/core/interrupt.hpp"
#include "talweg/dense/algebra.hpp"

namespace talweg::minimization {
namespace {

constexpr int most_restarts = 12;

class NelderMead {
 public:
  explicit NelderMead(Run& run) : run_(run), options_(run.options.simplex), runaway_(run) {
    for (Index i = 0; i < run.n; ++i) {
      if (!run.fixed(i) || options_.initial.size() > 0) free_.push_back(i);
    }
    last_ = std::ssize(free_);
    vertices_.resize(run.n, last_ + 1);
    values_.setConstant(last_ + 1, infinity);
    order_.resize(last_ + 1);

    // Gao and Han, Comput. Optim. Appl. 51, 2012. In two dimensions these are the classic values.
    const bool adaptive = options_.adaptive.value_or(last_ > 10 && !run.options.textbook);
    const double d = adaptive ? std::max(static_cast<double>(last_), 2.0) : 2;
    reflection_ = options_.reflection.value_or(1);
    expansion_ = options_.expansion.value_or(1 + 2 / d);
    contraction_ = options_.contraction.value_or(0.75 - 0.5 / d);
    shrink_ = options_.shrink.value_or(1 - 1 / d);
  }

  Verdict solve() {
    if (options_.initial.size() > 0) {
      vertices_ = options_.initial.transpose();
    } else {
      surround(0.05, false);
    }
    evaluate_vertices();
    report(false);
    adopt_best();
    if (!(best_value() < infinity) && !out_of_evaluations()) return not_finite();
    if (!std::isfinite(run_.start_value)) run_.begin();
    if (spread() < infinity) first_spread_ = spread();
    for (;;) {
      if (auto verdict = tolerance_met()) {
        if (!axes_lead_lower()) return *verdict;
        restart(0.05);
      }
      if (has_collapsed()) {
        if (auto verdict = examine()) return *verdict;
      }
      if (auto verdict = run_.monitor.exhausted(run_.evaluations())) return *verdict;
      iterate();
      const bool moved = adopt_best();
      if (auto verdict = report(true, moved)) return *verdict;
      if (auto verdict = moved ? runaway_.check(run_) : std::nullopt) return *verdict;
    }
  }

  void describe(Minimum& minimum) const {
    minimum.simplex = ordered();
    minimum.simplex_values.resize(last_ + 1);
    for (Index k = 0; k <= last_; ++k) minimum.simplex_values[k] = run_.sign * values_[order_[k]];
  }

 private:
  double best_value() const { return values_[order_[0]]; }
  double spread() const { return values_[order_[last_]] - best_value(); }
  bool out_of_evaluations() const { return run_.evaluations() >= run_.monitor.limits.evaluations; }

  double value(Vector& x) {
    run_.box.clamp(x);
    if (out_of_evaluations() || !x.allFinite()) return infinity;
    const double found = run_.value(x);
    return std::isfinite(found) ? found : infinity;
  }

  // Builds a simplex on the current point, with edges along the axes or along a random frame.
  void surround(double fraction, bool turned) {
    const Vector& x = run_.at.x;
    Vector mirror = Vector::Zero(last_);
    for (double& entry : mirror) entry = turned ? run_.random() : 0;
    if (turned) mirror.normalize();
    vertices_.colwise() = x;
    for (Index l = 0; l < last_; ++l) {
      const double side = turned ? std::copysign(1.0, run_.random()) : 1;
      for (Index k = 0; k < last_; ++k) {
        const Index i = free_[k];
        const double unit = restarts_ > 0 || run_.monitor.iterations() > 0 ? run_.extent[i]
                            : std::abs(x[i]) > 1e-6 * run_.extent[i]       ? x[i]
                            : run_.options.textbook                        ? 0.005
                                                                           : run_.extent[i];
        double edge = side * fraction * unit * ((k == l) - 2 * mirror[k] * mirror[l]);
        const double up = run_.box.upper_at(i) - x[i], down = x[i] - run_.box.lower_at(i);
        if (edge > up || -edge > down) edge = up > down ? std::abs(edge) : -std::abs(edge);
        vertices_(i, l + 1) += edge;
      }
    }
  }

  // The first vertex is the current point.
  void evaluate_vertices() {
    values_[0] = std::isfinite(run_.at.value) ? run_.at.value : infinity;
    vertices_.col(0) = run_.at.x;
    for (Index k = 1; k <= last_; ++k) {
      poll_interrupt();
      values_[k] = value(point_ = vertices_.col(k));
      vertices_.col(k) = point_;
    }
    std::iota(order_.begin(), order_.end(), 0);
    sort();
  }

  void sort() {
    for (Index k = 1; k <= last_; ++k) sink(k);
    total_ = vertices_.rowwise().sum();
    since_summed_ = 0;
  }

  void sink(Index k) {
    for (; k > 0 && values_[order_[k]] < values_[order_[k - 1]]; --k) {
      std::swap(order_[k], order_[k - 1]);
    }
  }

  void replace_worst(const Vector& x, double found) {
    const Index worst = order_[last_];
    total_ += x - vertices_.col(worst);
    vertices_.col(worst) = x;
    values_[worst] = found;
    sink(last_);
    if (++since_summed_ > last_) sort();
  }

  void iterate() {
    const Index worst = order_[last_];
    centre_ = (total_ - vertices_.col(worst)) / static_cast<double>(last_);
    const auto attempt = [&](double factor, Vector& x) {
      return value(x = centre_ + factor * (centre_ - vertices_.col(worst)));
    };
    const double reflected = attempt(reflection_, point_);
    if (reflected < best_value()) {
      const double expanded = attempt(reflection_ * expansion_, other_);
      if (expanded < reflected) return replace_worst(other_, expanded);
      return replace_worst(point_, reflected);
    }
    if (reflected < values_[order_[last_ - 1]]) return replace_worst(point_, reflected);
    const bool outside = reflected < values_[worst];
    const double contracted = attempt(outside ? reflection_ * contraction_ : -contraction_, other_);
    if (outside ? contracted <= reflected : contracted < values_[worst]) {
      return replace_worst(other_, contracted);
    }
    for (Index k = 1; k <= last_ && !out_of_evaluations(); ++k) {
      poll_interrupt();
      auto vertex = vertices_.col(order_[k]);
      values_[order_[k]] = value(point_ = run_.at.x + shrink_ * (vertex - run_.at.x));
      vertex = point_;
    }
    sort();
  }

  bool adopt_best() {
    if (best_value() == infinity || best_value() >= run_.at.value) return false;
    run_.trial.x = vertices_.col(order_[0]);
    run_.trial.value = best_value();
    run_.accept();
    travelled_ = travelled_ || run_.distance(run_.at.x - run_.start) > 1e-3;
    return true;
  }

  Matrix ordered() const {
    Matrix simplex(last_ + 1, run_.n);
    for (Index k = 0; k <= last_; ++k) simplex.row(k) = vertices_.col(order_[k]).transpose();
    return simplex;
  }

  std::optional<Verdict> report(bool iterated, bool moved = false) {
    const Matrix simplex = run_.monitor.keeps_history ? ordered() : Matrix();
    const double step = moved ? (run_.at.x - run_.before.x).norm() : 0;
    return run_.report(iterated ? std::optional(step) : std::nullopt, nullptr, &simplex);
  }

  // The largest distance from the best vertex, in each variable.
  const Vector& widths() {
    other_.setZero(run_.n);
    for (Index k = 0; k <= last_; ++k) {
      other_ = other_.cwiseMax((vertices_.col(k) - run_.at.x).cwiseAbs());
    }
    return other_;
  }

  double volume() const {
    Matrix edges(last_, last_);
    for (Index l = 0; l < last_; ++l) {
      for (Index k = 0; k < last_; ++k) {
        edges(k, l) = vertices_(free_[k], l + 1) - vertices_(free_[k], 0);
      }
    }
    Lu lu;
    if (!lu.factor(edges)) return 0;
    double volume = 1;
    for (Index k = 0; k < last_; ++k) volume *= lu.factors()(k, k) / static_cast<double>(k + 1);
    return std::abs(volume);
  }

  bool has_tolerance() const {
    return options_.size_tolerance || options_.spread_tolerance || options_.volume_tolerance;
  }

  std::optional<Verdict> tolerance_met() {
    if (const auto tolerance = options_.volume_tolerance; tolerance && volume() <= *tolerance) {
      return Verdict{Reason::small_simplex,
                     formatted("The volume of the simplex, %.2e, is within the tolerance of %g.",
                               volume(), *tolerance)};
    }
    if (!options_.size_tolerance && !options_.spread_tolerance) return std::nullopt;
    const double size_tolerance =
        fitted_tolerance(run_, options_.size_tolerance.value_or(infinity), run_.extent.maxCoeff());
    const double level = std::max(std::abs(best_value()), std::abs(run_.start_value));
    const double spread_tolerance =
        fitted_tolerance(run_, options_.spread_tolerance.value_or(infinity), level);
    if (!(spread() <= spread_tolerance && widths().maxCoeff() <= size_tolerance))
      return std::nullopt;
    return Verdict{Reason::small_simplex,
                   formatted("The size of the simplex, %.2e, and the spread of its values, %.2e, "
                             "are within the tolerances of %g and %g.",
                             widths().maxCoeff(), spread(), size_tolerance, spread_tolerance)};
  }

  // A simplex may shrink within the user's tolerances on a saddle. If a step along an axis gains
  // more than they allow, it is taken.
  bool axes_lead_lower() {
    if (run_.options.textbook || restarts_ >= most_restarts) return false;
    const double allowance =
        10 * spread() + options_.spread_tolerance.value_or(0) + significant_change(run_);
    for (const Index i : free_) {
      for (const double side : {1, -1}) {
        double last = run_.at.value;
        for (double share = 0x1p-8; share < 1e6; share *= 4) {
          const double found = value_along(i, side * share * run_.extent[i]);
          if (found < run_.at.value - allowance) {
            run_.accept();
            return true;
          }
          // A start on the saddle gives too small an extent, so a fall is followed beyond it.
          if (found > run_.at.value + spread() || (share > 0.1 && found >= last)) break;
          last = found;
        }
      }
    }
    return false;
  }

  // Leaves the point in `run_.trial`.
  double value_along(Index i, double step) {
    poll_interrupt();
    run_.trial.x = run_.at.x;
    run_.trial.x[i] += step;
    return run_.trial.value = value(run_.trial.x);
  }

  // A simplex only creeps along the kinks of a sum of |x[i]|, which steps in one variable at a time
  // follow with ease (Tseng, J. Optim. Theory Appl. 109, 2001).
  void descend_along_axes() {
    Vector shares = Vector::Constant(run_.n, 1e-4);
    for (int sweep = 0; sweep < 200; ++sweep) {
      bool moving = false;
      for (const Index i : free_) {
        if (shares[i] < epsilon) continue;
        moving = true;
        const double step = shares[i] * run_.extent[i];
        const bool lower =
            value_along(i, step) < run_.at.value || value_along(i, -step) < run_.at.value;
        if (lower) run_.accept();
        shares[i] = std::min(shares[i] * (lower ? 2 : 0.25), 0.01);
      }
      if (!moving) return;
    }
  }

  // How much f varies hereabouts. A run that starts at the minimum learns that from its simplex.
  double range() const { return travelled_ ? run_.depth() : first_spread_; }

  double value_tolerance() const {
    return 1e-13 * std::abs(best_value()) + 1e-16 * range() + 2 * run_.noise;
  }

  bool has_collapsed() {
    const bool level = !has_tolerance() && spread() <= value_tolerance();
    // Measuring the simplex costs as much as n iterations.
    if (!level && since_summed_ > 0) return false;
    const double size = run_.distance(widths());
    if (size <= 16 * epsilon) return true;
    // A fresh simplex that has found nothing better need not shrink all the way again.
    const bool unmoved = restart_value_ - best_value() <= 10 * value_tolerance();
    const bool rounding = spread() <= 1e-13 * std::abs(best_value());
    return level && (unmoved || size <= (run_.noise > 0 ? 1e-3 : rounding ? 1e-5 : 1e-6));
  }

  // Gives a verdict, or builds a new simplex.
  std::optional<Verdict> examine() {
    const double size = run_.distance(widths()), last_spread = spread();
    if (last_spread > value_tolerance()) measure_noise(run_);
    const double gain = restart_value_ - best_value();
    const bool returned =
        gain <= 10 * value_tolerance() + (last_spread < infinity ? last_spread : 0);
    const bool may_restart = !run_.options.textbook && restarts_ < most_restarts;
    if (!returned && may_restart && restarts_ >= most_restarts / 2) descend_along_axes();
    restart_value_ = run_.at.value;
    if (!returned && may_restart) return restart(restarts_ == 0 ? 1e-3 : 0.01);

    Survey survey(run_, 10 * value_tolerance());
    survey.walk(run_.at.x - run_.start);
    for (Index k = 0; k < std::min<Index>(last_, 24); ++k) {
      survey.walk(Vector::Unit(run_.n, free_[k]));
    }
    const bool lower = survey.found_lower();
    if (lower && may_restart) {
      run_.accept();
      return restart(0.01);
    }
    if (auto verdict = survey.objection()) return verdict;
    if (out_of_evaluations()) return run_.monitor.exhausted(run_.evaluations());

    // A run that has gone so far out that f is mostly rounding has found no minimum.
    if (run_.noise > 1e-8 * std::abs(best_value()) && best_value() < 0) {
      if (auto verdict = pole_verdict(run_)) return verdict;
    }

    // At a cusp, the values differ even between neighbouring numbers.
    const double allowed = 1e-7 * (range() + std::abs(best_value())) + 10 * run_.noise;
    if (lower || !(last_spread <= allowed) || !(returned || run_.options.textbook)) {
      if (auto verdict = pole_verdict(run_)) return verdict;
      if (last_spread == infinity) return not_finite();
      return Verdict{
          Reason::stalled,
          formatted("The simplex keeps collapsing, with its values %.1e apart, at points "
                    "that are not shown to be the best nearby. The function may have a "
                    "narrow ridge or a jump: try other starts.",
                    last_spread)};
    }
    return Verdict{
        Reason::converged,
        formatted("Converged: the simplex has shrunk to a relative size of %.1e, and its "
                  "values are %.1e apart, within the tolerance of %.1e.",
                  size, last_spread,
                  last_spread <= value_tolerance() ? value_tolerance() : allowed)};
  }

  std::optional<Verdict> restart(double fraction) {
    ++restarts_;
    bool on_bound = false;
    for (const Index i : free_) {
      const double margin = 2 * fraction * run_.extent[i];
      on_bound |= run_.at.x[i] - margin < run_.box.lower_at(i) ||
                  run_.at.x[i] + margin > run_.box.upper_at(i);
    }
    surround(fraction, !on_bound);
    evaluate_vertices();
    adopt_best();
    return std::nullopt;
  }

  Verdict not_finite() const {
    return {Reason::not_finite,
            "The function is NaN or infinite all around this point. Start where it is finite."};
  }

  Run& run_;
  const SimplexOptions& options_;
  RunawayWatch runaway_;
  std::vector<Index> free_, order_;
  Index last_ = 0, since_summed_ = 0;
  // One vertex per column, which `order_` ranks.
  Matrix vertices_;
  Vector values_, total_, centre_, point_, other_;
  double reflection_, expansion_, contraction_, shrink_;
  int restarts_ = 0;
  bool travelled_ = run_.gained() > 0;
  double restart_value_ = infinity, first_spread_ = 0;
};

}  // namespace

Verdict nelder_mead(Run& run, Minimum& minimum) {
  run.at.gradient.resize(0);
  run.before.gradient.resize(0);
  run.trial.gradient.resize(0);
  NelderMead method(run);
  Verdict verdict = method.solve();
  method.describe(minimum);
  return verdict;
}

}  // namespace talweg::minimization
