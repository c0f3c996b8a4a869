// Branch and cut, along the lines of Achterberg, "Constraint Integer Programming" (2007).
#pragma once

#include <optional>

#include "cuts.hpp"
#include "incumbent.hpp"
#include "propagation.hpp"

namespace talweg::simplex {

/// A search of the whole program, or a short one of a neighborhood on behalf of another search.
struct Scope {
  double cutoff = unbounded;
  std::int64_t nodes = ProgramSettings::no_limit;
  bool nested = false;
};

ProgramSolution search(const LinearProgram& program, Budget& budget, const Scope& scope);

class Search {
 public:
  Search(const LinearProgram& original, const Reduction& reduction, Budget& budget,
         const Scope& scope);

  ProgramSolution run();

 private:
  /// Splits the values of a variable into those up to `floor` and those above.
  struct Branch {
    int variable = -1;
    double value = 0, floor = 0;
    bool up = false;

    double distance() const { return up ? floor + 1 - value : value - floor; }
    Branch opposite() const { return {variable, value, floor, !up}; }
    void apply(Limits& box) const {
      up ? box.lower[variable] = floor + 1 : box.upper[variable] = floor;
    }
  };

  struct Restriction {
    int variable;
    double lower, upper;
  };

  /// A part of the search that is yet to be done: the parent's state, and a branch from it.
  struct Node {
    double bound;
    int depth;
    std::vector<Restriction> restrictions;
    Basis basis;
    Branch branch;

    std::size_t bytes() const {
      return sizeof(Node) + restrictions.size() * sizeof(Restriction) + basis.size();
    }
  };

  /// The mean rise of the objective per unit by which a branch moved a variable.
  struct Pseudocost {
    double sum = 0;
    int count = 0;
  };

  enum class Choice { branch, tightened, closed };
  enum class DiveRule { locks, nearest, upward, pseudocost, guided, count };

  // search.cpp
  void impose(Simplex& simplex, const Limits& box) const;
  Outcome solve_node();
  void explore(Node node);
  void postpone(double bound, int depth, const Branch& branch);
  Node next_node();
  bool comes_later(const Node& a, const Node& b) const;
  double open_bound() const;
  bool is_within_gap(double bound) const;
  bool must_stop();
  void offer(const Values& x);
  void fix_by_reduced_cost(Limits& box, int j, double value, double reduced_cost,
                           double objective) const;
  ProgramSolution conclude();

  // root.cpp
  Outcome solve_root();
  Outcome replace_cuts(const std::vector<Cut>& cuts);

  // branching.cpp
  std::vector<Branch> fractional(const Simplex& simplex) const;
  Branch forced_branch() const;
  double expected_rise(const Branch& branch) const;
  void learn(const Branch& branch, double rise);
  double probe(const Branch& branch, double objective);
  Choice choose_branch(std::vector<Branch> candidates, Branch& chosen);

  // heuristics.cpp
  void run_heuristics();
  Branch dive_step(DiveRule rule, const std::vector<Branch>& candidates) const;
  void dive(DiveRule rule);
  void search_neighborhood();

  const LinearProgram& program_;
  const Reduction& reduction_;
  Budget& budget_;
  Scope scope_;
  Incumbent incumbent_;
  Propagator propagator_;
  std::vector<int> integers_;

  LinearProgram relaxation_;  // The program and its cuts.
  std::optional<Simplex> simplex_, trial_;
  Limits global_, box_, trial_box_;
  Values root_point_, root_reduced_costs_;
  double root_objective_ = 0;

  std::vector<Node> queue_, stack_;
  std::size_t queue_bytes_ = 0;
  std::int64_t nodes_ = 0;
  double unresolved_bound_ = unbounded;  // Of nodes whose relaxation could not be solved.

  std::vector<Pseudocost> pseudocosts_;  // Down and up for each variable, and then for all.
  std::int64_t first_iteration_, probing_iterations_ = 0, heuristic_iterations_ = 0;
  int heuristic_runs_ = 0, heuristic_successes_ = 0;
  std::int64_t next_neighborhood_ = 50;
};

}  // namespace talweg::simplex
