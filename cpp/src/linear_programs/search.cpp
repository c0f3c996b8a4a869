// The tree: best bound first, with a plunge from each node taken.
#include "search.hpp"

#include "branch_and_cut.hpp"

namespace talweg::simplex {
namespace {

// Past this, new nodes are searched depth first, which takes next to no memory.
constexpr std::size_t most_queue_bytes = std::size_t{1} << 28;

}  // namespace

Search::Search(const LinearProgram& original, const Reduction& reduction, Budget& budget,
               const Scope& scope)
    : program_(reduction.program),
      reduction_(reduction),
      budget_(budget),
      scope_(scope),
      incumbent_(original, reduction, budget, scope.cutoff),
      propagator_(program_, budget.settings.primal_tolerance),
      relaxation_(program_),
      global_{program_.lower, program_.upper},
      box_(global_),
      pseudocosts_(2 * program_.columns() + 2),
      first_iteration_(budget.iterations) {
  for (int j = 0; j < program_.columns(); ++j) {
    if (program_.is_integer(j)) integers_.push_back(j);
  }
}

void Search::impose(Simplex& simplex, const Limits& box) const {
  const Limits& present = simplex.limits();
  for (const int j : integers_) {
    if (present.lower[j] != box.lower[j] || present.upper[j] != box.upper[j]) {
      simplex.set_limits(j, box.lower[j], box.upper[j]);
    }
  }
}

Outcome Search::solve_node() {
  // A node may need no pivot, and a search of only such nodes must still come to count as hard.
  budget_.count_work(1e3);
  impose(*simplex_, box_);
  Outcome outcome = simplex_->solve(incumbent_.cutoff());
  if (outcome == Outcome::trouble) {
    relaxation_.lower = box_.lower;
    relaxation_.upper = box_.upper;
    simplex_.emplace(relaxation_, Scaling::second_choice, budget_);
    outcome = simplex_->solve(incumbent_.cutoff());
  }
  return outcome;
}

bool Search::is_within_gap(double bound) const {
  if (bound > incumbent_.cutoff()) return true;
  const double objective = incumbent_.objective();
  return incumbent_.exists() &&
         objective - bound <= budget_.settings.relative_gap * std::fabs(objective);
}

bool Search::must_stop() { return budget_.is_spent() || nodes_ >= scope_.nodes; }

// An integer cannot move further from its bound than its reduced cost can pay for.
void Search::fix_by_reduced_cost(Limits& box, int j, double value, double reduced_cost,
                                 double objective) const {
  if (reduced_cost == 0) return;
  const double room = std::max(0.0, incumbent_.cutoff() - objective) / std::fabs(reduced_cost);
  const double reach = std::floor(room * (1 + 1e-7) + integer_tolerance);
  if (reach > 1e7) return;
  if (reduced_cost > 0) {
    box.upper[j] = std::min(box.upper[j], std::max(box.lower[j], value + reach));
  } else {
    box.lower[j] = std::max(box.lower[j], std::min(box.upper[j], value - reach));
  }
}

void Search::offer(const Values& x) {
  if (!incumbent_.offer(x)) return;
  const auto& observer = budget_.settings.observer;
  if (observer && !scope_.nested && !observer(budget_.iterations, 2, incumbent_.solution().x)) {
    budget_.stop = Reason::callback;
  }
  if (root_point_.empty()) return;
  for (const int j : integers_) {
    fix_by_reduced_cost(global_, j, root_point_[j], root_reduced_costs_[j], root_objective_);
  }
}

// Among equal bounds the deepest goes first, unless it is so deep that the descent may never end.
bool Search::comes_later(const Node& a, const Node& b) const {
  const int deep = 100 + 4 * static_cast<int>(integers_.size());
  const auto key = [&](const Node& node) {
    return std::pair(node.bound, node.depth < deep ? -node.depth : node.depth);
  };
  return key(a) > key(b);
}

void Search::postpone(double bound, int depth, const Branch& branch) {
  Node node{bound, depth, {}, simplex_->basis(), branch};
  for (const int j : integers_) {
    if (box_.lower[j] > global_.lower[j] || box_.upper[j] < global_.upper[j]) {
      node.restrictions.push_back({j, box_.lower[j], box_.upper[j]});
    }
  }
  queue_bytes_ += node.bytes();
  if (queue_bytes_ > 2 * most_queue_bytes) budget_.stop = Reason::node_limit;
  if (queue_bytes_ > most_queue_bytes && !is_within_gap(bound))
    return stack_.push_back(std::move(node));
  queue_.push_back(std::move(node));
  std::push_heap(queue_.begin(), queue_.end(), [&](auto& a, auto& b) { return comes_later(a, b); });
}

Search::Node Search::next_node() {
  std::vector<Node>& source = stack_.empty() ? queue_ : stack_;
  if (stack_.empty()) {
    std::pop_heap(queue_.begin(), queue_.end(),
                  [&](auto& a, auto& b) { return comes_later(a, b); });
  }
  Node node = std::move(source.back());
  source.pop_back();
  queue_bytes_ -= node.bytes();
  return node;
}

double Search::open_bound() const {
  double bound = queue_.empty() ? unbounded : queue_.front().bound;
  for (const Node& node : stack_) bound = std::min(bound, node.bound);
  return bound;
}

void Search::explore(Node node) {
  if (node.bound > incumbent_.cutoff()) return;
  box_ = global_;
  const auto narrow = [&](int j, double lower, double upper) {
    box_.lower[j] = std::max(box_.lower[j], lower);
    box_.upper[j] = std::min(box_.upper[j], upper);
    return box_.lower[j] <= box_.upper[j];
  };
  for (const auto& [j, lower, upper] : node.restrictions) {
    if (!narrow(j, lower, upper)) return;
  }
  Branch branch = node.branch;
  double bound = node.bound;
  for (int depth = node.depth, length = 0;; ++length) {
    const bool branched = branch.variable >= 0;
    if (branched) {
      const int j = branch.variable;
      const bool possible =
          branch.up ? narrow(j, branch.floor + 1, unbounded) : narrow(j, -unbounded, branch.floor);
      if (!possible || !propagator_.propagate(box_, j)) return;
      ++nodes_;
    }
    if (length == 0 && !node.basis.empty()) {
      impose(*simplex_, box_);
      simplex_->load(node.basis);
    }
    const Outcome outcome = solve_node();
    if (outcome == Outcome::infeasible) return;
    if (outcome == Outcome::stopped) return postpone(bound, depth, {});
    if (outcome == Outcome::trouble || outcome == Outcome::unbounded_ray) {
      unresolved_bound_ = std::min(unresolved_bound_, bound);
      return;
    }
    const double objective = simplex_->objective();
    if (branched) learn(branch, objective - bound);
    if (outcome == Outcome::cut_off || objective > incumbent_.cutoff()) return;
    bound = objective;

    branch = {};
    std::vector<Branch> candidates = fractional(*simplex_);
    if (candidates.empty()) {
      offer(simplex_->point());
      if (objective > incumbent_.cutoff()) return;
      if (budget_.stop || is_within_gap(objective)) return postpone(bound, depth, {});
      branch = forced_branch();
      if (branch.variable < 0) {
        if (incumbent_.is_undecided()) unresolved_bound_ = std::min(unresolved_bound_, bound);
        return;
      }
    } else {
      if (length == 0) run_heuristics();
      if (objective > incumbent_.cutoff()) return;
      if (incumbent_.cutoff() < unbounded) {
        for (const int j : integers_) {
          fix_by_reduced_cost(box_, j, simplex_->value(j), simplex_->reduced_cost(j), objective);
        }
      }
      const Choice choice = choose_branch(std::move(candidates), branch);
      if (choice == Choice::closed) return;
      if (choice == Choice::tightened) {
        branch = {};
        if (must_stop()) return postpone(bound, depth, {});
        // Without bounds, probing can push the integers outward for ever. Such a run counts as a
        // descent, so that other nodes get their turn and the node limit applies.
        if (length > 100 + 4 * std::ssize(integers_)) {
          ++nodes_;
          return postpone(bound, depth + length, {});
        }
        continue;
      }
    }

    postpone(bound, ++depth, branch.opposite());
    const double best = queue_.empty() ? bound : queue_.front().bound;
    const bool promising = incumbent_.cutoff() == unbounded ||
                           bound - best <= 0.5 * (incumbent_.cutoff() - best) || !stack_.empty();
    if (!promising || length > 100 + std::ssize(integers_) || is_within_gap(bound) || must_stop()) {
      return postpone(bound, depth, branch);
    }
  }
}

ProgramSolution Search::conclude() {
  ProgramSolution solution = incumbent_.solution();
  const double open = open_bound(), bound = std::min(open, unresolved_bound_);
  const bool closed = bound == unbounded || bound > incumbent_.cutoff();
  solution.nodes = nodes_;
  solution.dual_bound = closed ? solution.objective : bound;
  solution.gap = closed ? 0 : (solution.objective - bound) / std::fabs(solution.objective);
  if (!closed && !is_within_gap(bound)) {
    const bool finished = open == unbounded || is_within_gap(open);
    solution.verdict.reason =
        finished ? Reason::numerical_trouble : budget_.stop.value_or(Reason::node_limit);
  } else if (!incumbent_.exists()) {
    solution.verdict.reason = Reason::infeasible;
  } else {
    const ProgramSettings& settings = budget_.settings;
    solution.verdict = {Reason::optimal,
                        formatted("Optimization terminated successfully. The relative gap is %.1e "
                                  "(tolerance %g) and the constraints hold to %.1e.",
                                  solution.gap, settings.relative_gap, incumbent_.violation())};
  }
  return solution;
}

ProgramSolution Search::run() {
  if (program_.columns() == 0) {
    offer({});
    if (incumbent_.is_undecided()) unresolved_bound_ = -unbounded;
    return conclude();
  }
  nodes_ = 1;
  const Outcome outcome = solve_root();
  if (outcome == Outcome::unbounded_ray) {
    ProgramSolution solution;
    solution.verdict.reason = Reason::unbounded;
    solution.certificate.resize(reduction_.fixed.size());
    for (int j = 0; j < program_.columns(); ++j) {
      solution.certificate[reduction_.kept[j]] = simplex_->certificate()[j];
    }
    return solution;
  }
  if (outcome == Outcome::stopped) postpone(-unbounded, 0, {});
  if (outcome == Outcome::trouble) unresolved_bound_ = -unbounded;
  if (outcome != Outcome::optimal) return conclude();

  root_objective_ = simplex_->objective();
  root_point_ = simplex_->point();
  for (int j = 0; j < program_.columns(); ++j) {
    root_reduced_costs_.push_back(simplex_->reduced_cost(j));
  }
  explore({root_objective_, 0, {}, {}, {}});
  while (open_bound() < unbounded && !is_within_gap(open_bound()) && !must_stop()) {
    explore(next_node());
  }
  return conclude();
}

ProgramSolution search(const LinearProgram& program, Budget& budget, const Scope& scope) {
  const ProgramSettings& settings = budget.settings;
  const auto reduction =
      presolve(program, settings.presolve || scope.nested, settings.primal_tolerance);
  if (reduction) return Search(program, *reduction, budget, scope).run();
  ProgramSolution solution;
  solution.verdict.reason = Reason::infeasible;
  return solution;
}

ProgramSolution solve_integer(const LinearProgram& program, Budget& budget) {
  return search(program, budget, {unbounded, budget.settings.nodes, false});
}

}  // namespace talweg::simplex
