#include "talweg/kernel/path.hpp"

#include <algorithm>

#include "talweg/kernel/differentiate.hpp"

namespace talweg::kernel {
namespace {

Program program_for(const Graph& graph, std::initializer_list<NodeId> outputs,
                    std::span<const NodeId> rows = {}) {
  return Program(graph, {outputs.begin(), outputs.size()}, rows);
}

// Distributions return NaN or an infinity off their domain, which is a wall and not a kink.
bool is_domain_check(const Graph& graph, const Node& node) {
  const auto is_wall = [&](NodeId id) {
    return graph[id].op == Op::number && !std::isfinite(graph[id].value);
  };
  return node.op == Op::where && (is_wall(node.b) || is_wall(node.c));
}

// A copy of the graph for each column takes longer to build than one that takes a direction, but
// shares the values among the columns. That pays when the arrays are long and the variables few.
bool suits_columns(const Graph& graph, NodeId of, Index variables) {
  Index nodes = 0, entries = 0, longest = 0;
  for (const NodeId id : graph.reachable({&of, 1})) {
    if (!graph[id].active) continue;
    ++nodes;
    entries += graph.size(id);
    longest = std::max(longest, graph.size(id));
  }
  return variables == 1 || (variables <= 64 && variables * nodes <= 50'000 &&
                            entries >= 8 * nodes && longest > 2 * variables);
}

}  // namespace

Path::Path(Recording recording)
    : recording_(std::move(recording)),
      outputs_(recording_.graph.size(recording_.value)),
      is_short_(recording_.graph.count() <= 256),
      guarded_(recording_.graph[recording_.guard].varies) {
  const Graph& graph = recording_.graph;
  for (const NodeId id : graph.reachable({&recording_.value, 1})) {
    const Node& node = graph[id];
    const bool moves = node.a != no_node && graph[node.a].active;
    const bool selects = node.op == Op::argmax || node.op == Op::argsort;
    if ((node.active || moves) && (selects || has(node.op, trait::kink))) {
      smooth_ &= is_domain_check(graph, node);
    }
    const bool second_moves = node.b != no_node && graph[node.b].active;
    if (moves || second_moves) {
      note_comparison(node);
      has_edges_ |= has(node.op, trait::steep | trait::boolean) || node.op == Op::hypot ||
                    node.op == Op::log || (node.op == Op::divide && second_moves);
    }
    steep_ |= node.active && (has(node.op, trait::steep) || node.op >= Op::solve);
  }
  if (!guarded_) return;
  for (const NodeId id : graph.reachable({&recording_.guard, 1})) note_comparison(graph[id]);
}

void Path::note_comparison(const Node& node) {
  const bool clips = node.op == Op::maximum || node.op == Op::minimum;
  if (!clips && !(node.op >= Op::less && node.op <= Op::not_equal)) return;
  const Node &a = recording_.graph[node.a], &b = recording_.graph[node.b];
  if (!a.active && !b.active) return;
  tests_equality_ |= node.op == Op::equal || node.op == Op::not_equal;
  if (a.op != Op::number && b.op != Op::number) return;
  const double limit = std::abs((a.op == Op::number ? a : b).value);
  const double margin = std::min(limit, std::abs(1 - limit));
  if (margin <= 1e-5) margin_ = std::max(margin_, margin);
}

const Plan& Path::plan(Task task) {
  const std::lock_guard lock(mutex_);
  auto& plan = plans_[static_cast<std::size_t>(task)];
  if (!plan) plan = std::make_unique<Plan>(make_plan(task));
  return *plan;
}

// For several outputs, the gradient of their sum with the weights slot's weights.
NodeId Path::gradient() {
  if (gradient_ == no_node) {
    Graph& graph = recording_.graph;
    const NodeId weights = outputs_ == 1 ? graph.number(1) : graph.input(weights_slot(), outputs_);
    gradient_ = pull_back(graph, recording_.value, weights, variables());
  }
  return gradient_;
}

NodeId Path::along_direction(NodeId of) {
  const NodeId direction = recording_.graph.input(direction_slot(), variables());
  return push_forward(recording_.graph, of, {&direction, 1})[0];
}

Plan Path::make_plan(Task task) {
  const Graph& graph = recording_.graph;
  const NodeId guard = recording_.guard, value = recording_.value, own = recording_.derivative;
  switch (task) {
    case Task::guard:
      return {program_for(graph, {guard})};
    case Task::values:
      if (outputs_ == 1) return {program_for(graph, {guard, value}, {&value, 1})};
      return {program_for(graph, {guard}, {&value, 1})};
    case Task::gradient:
      return {program_for(graph, {guard, value, own == no_node ? gradient() : own})};
    case Task::jacobian:
      if (own != no_node) return {program_for(graph, {guard, value, own}), Plan::given};
      return make_matrix_plan(value, true);
    case Task::hessian:
      return make_matrix_plan(gradient(), false);
    default:
      return {program_for(graph, {guard, along_direction(gradient())})};
  }
}

Plan Path::make_matrix_plan(NodeId of, bool allow_reverse) {
  Graph& graph = recording_.graph;
  const Index n = variables(), rows = graph.size(of);
  const NodeId guard = recording_.guard;
  const auto by_rows = [&] {
    return Plan{program_for(graph, {guard, of, gradient()}), Plan::reverse};
  };
  if (allow_reverse && rows == 1) return by_rows();

  if (2 * rows > n && suits_columns(graph, of, n)) {
    // Each unit vector is a window on the same zeros around a one.
    const std::shared_ptr<double> entries = allocate(2 * n);
    std::fill_n(entries.get(), 2 * n, 0.0);
    entries.get()[n] = 1;
    std::vector<NodeId> units(n);
    for (Index j = 0; j < n; ++j) units[j] = graph.constant({entries, entries.get() + n - j}, n);
    std::vector<NodeId> columns = push_forward(graph, of, units);
    columns.insert(columns.begin(), of);
    return {program_for(graph, {guard}, columns), Plan::columns};
  }

  std::vector<Window> windows = dependence_windows(graph, of, n);
  Index colours = 1;
  Bandwidth band{0, 0};
  for (Index i = 0; i < rows; ++i) {
    const Index first = windows[i].first, last = windows[i].last;
    if (last < first) continue;
    colours = std::max(colours, last - first + 1);
    band = {std::max(band.below, i - first), std::max(band.above, last - i)};
  }
  if (allow_reverse && rows < colours) return by_rows();
  return {program_for(graph, {guard, of, along_direction(of)}), Plan::forward, colours,
          std::move(windows), band};
}

}  // namespace talweg::kernel
