#pragma once

#include "budget.hpp"
#include "certificates.hpp"
#include "dense_tableau.hpp"

namespace talweg::simplex {

enum class Outcome { optimal, infeasible, unbounded_ray, cut_off, stopped, trouble };

enum class Status : std::uint8_t { basic, at_lower, at_upper, between };
using Basis = std::vector<Status>;

/// The simplex method for bounded variables, primal and dual. It takes and gives numbers in the
/// program's own units. A copy is an independent solver that starts where the original stands.
///
/// There is no separate first phase: the dual method, on costs shifted to suit it, finds a feasible
/// point, and the primal method goes on from there with the true costs.
class Simplex {
 public:
  /// Refers to `program` and `budget`. Ignores integrality.
  Simplex(const LinearProgram& program, Scaling scaling, Budget& budget);

  /// Goes on from the present basis. Ends with `cut_off` if the optimum is proved to exceed
  /// `cutoff`; `infeasible` and `unbounded_ray` come with a checked certificate.
  Outcome solve(double cutoff = unbounded);
  /// A few steps of the dual method, after which objective() estimates the optimum from below.
  Outcome estimate(double cutoff, int iterations);

  void set_limits(int variable, double lower, double upper);
  Basis basis() const;
  void load(const Basis& basis);
  /// Makes the next solve a hundred times stricter.
  void tighten();
  /// Lets each row be off by nearly all of the primal tolerance, or 100 times that of its unit.
  void loosen();

  const DenseTableau& tableau() const { return tableau_; }
  const Limits& limits() const { return limits_; }
  Checker checker() const { return {tableau_.program(), limits_, units()}; }
  double objective() const;
  double value(int variable) const { return x_[variable] * units().of[variable]; }
  double reduced_cost(int variable) const;
  Values point() const;
  /// Those of the wrong sign, which are within the tolerance, are given as zero.
  Values row_duals() const;
  /// The multipliers y for which y'(r - Ax) = 0 is this row of the tableau, with coefficient one on
  /// its basic variable.
  Values row_multipliers(int row) const;
  const Values& certificate() const { return certificate_; }

 private:
  struct Breakpoint {
    double ratio, size;
    int column;
  };
  struct DualStep {
    int column = -1;
    int flips = 0;           ///< So many of the last breakpoints move to their other bound.
    bool exhausted = false;  ///< Moving all of them would not make the row feasible.
    double largest = 1;      ///< The row's largest entry, if more than one.
  };
  struct PrimalStep {
    int row = -1;
    double length = unbounded;
    double largest = 1;
  };

  /// Rows or columns that offer only a small pivot, and wait until nothing else is left.
  class Postponed {
   public:
    bool holds(int index) const { return std::ranges::find(held_, index) != held_.end(); }
    /// False if its turn has come.
    bool add(int index) {
      if (held_.size() >= 20) release();
      if (!insisting_) held_.push_back(index);
      return !insisting_;
    }
    /// False if none was waiting.
    bool release() {
      insisting_ = !held_.empty();
      held_.clear();
      return insisting_;
    }
    void forget() {
      held_.clear();
      insisting_ = false;
    }

   private:
    std::vector<int> held_;
    bool insisting_ = false;
  };

  // A variable is not put at a bound this far away, if that can be helped: digits would be lost.
  static constexpr double distant = 1e7;

  static bool is_small(double pivot, double largest) { return std::fabs(pivot) < 1e-6 * largest; }

  const Units& units() const { return tableau_.units(); }
  bool can_rise(int k) const { return x_[k] < upper_[k]; }
  bool can_fall(int k) const { return x_[k] > lower_[k]; }
  double violation(int k) const { return std::max(lower_[k] - x_[k], x_[k] - upper_[k]); }
  bool is_violated(int k) const {
    return violation(k) > primal_tolerances_[k] + 1e-14 * std::fabs(x_[k]);
  }
  bool is_attractive(int column) const {
    const int k = tableau_.nonbasic(column);
    return (d_[column] < -dual_tolerances_[k] && can_rise(k)) ||
           (d_[column] > dual_tolerances_[k] && can_fall(k));
  }

  // simplex.cpp
  void set_tolerances();
  bool is_feasible() const;
  bool is_dual_feasible() const;
  bool favors_dual() const;
  double resting_place(int k, bool prefer_upper) const;
  void move(int column, double value);
  void pivot(int r, int q, double leaving_value);
  void remove_shifts();
  void refresh();
  void adopt_basis();
  void rebuild();
  bool maintain();
  bool confirm_pivot(int r, int q);
  std::optional<Outcome> limit_reached();
  void count_iteration(int phase);
  double perturbation(double beside, double tolerance);

  // primal_simplex.cpp
  Outcome primal();
  int steepest_column(const Postponed& postponed) const;
  PrimalStep primal_ratio_test(int q, double direction) const;
  bool proves_unbounded(int q, double direction, double floor);
  void perturb_bounds();

  // dual_simplex.cpp
  Outcome dual(double cutoff);
  int steepest_row(const Postponed& postponed) const;
  DualStep dual_ratio_test(int r, double direction);
  bool proves_infeasible(int r, double direction, double floor);
  bool proves_cutoff(double cutoff) const;
  double forgivable_violation(int k) const;
  void shift_cost(int column, double reduced_cost);
  void make_dual_feasible();
  void perturb_costs();

  DenseTableau tableau_;
  Budget* budget_;
  Limits limits_;
  int m_, n_;

  // By variable, scaled. Bounds and costs may be shifted from the true ones.
  Values x_, lower_, upper_, cost_, primal_tolerances_, dual_tolerances_;
  // By column: the reduced costs, and the pivot row.
  Values d_, row_;
  bool bounds_shifted_ = false, costs_shifted_ = true, tolerances_relaxed_ = false, loose_ = false;
  bool refreshed_ = false;
  double strictness_ = 1, perturbation_ = 0;
  std::int64_t steps_left_ = 0;
  std::uint64_t random_state_ = 1;
  std::vector<int> eligible_;
  std::vector<Breakpoint> breakpoints_;
  Values certificate_;
};

}  // namespace talweg::simplex
