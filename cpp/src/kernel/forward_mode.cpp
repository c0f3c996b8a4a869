// The rules for matrices follow Giles, "An extended collection of matrix derivative results for
// forward and reverse mode algorithmic differentiation" (2008), and for Cholesky Murray (2016).
#include <algorithm>
#include <optional>

#include "chain_rule.hpp"
#include "talweg/kernel/differentiate.hpp"

namespace talweg::kernel {
namespace {

class ForwardMode : ChainRule {
 public:
  ForwardMode(Graph& graph, NodeId output, bool many_directions)
      : ChainRule(graph), output_(output), order_(graph.reachable({&output, 1})) {
    std::erase_if(order_, [&](NodeId id) { return !graph[id].active; });
    if (many_directions) edges_.resize(output + 1);
  }

  NodeId along(NodeId direction) {
    tangents_.assign(output_ + 1, no_node);
    for (const NodeId id : order_) {
      const NodeId tangent = graph_[id].op == Op::input ? direction : rule(id);
      if (tangent == no_node || is_zero(tangent)) continue;
      tangents_[id] = graph_.repeat(tangent, 1, graph_.size(id));
    }
    const NodeId tangent = tangents_[output_];
    return tangent == no_node ? graph_.filled(0, graph_.size(output_)) : tangent;
  }

 private:
  bool is_zero(NodeId id) const {
    const Node& node = graph_[id];
    if (node.op != Op::constant) return graph_.is_number(id, 0);
    const double* values = graph_.buffer(node).get();
    return std::all_of(values, values + node.size, [](double value) { return value == 0; });
  }

  std::array<Edge, 3> known_edges(NodeId id) {
    if (edges_.empty()) return edges(id);
    if (!edges_[id]) edges_[id] = edges(id);
    return *edges_[id];
  }

  NodeId rule(NodeId id) {
    const Node node = graph_[id];
    bool reached = false;
    graph_.for_each_operand(node,
                            [&](NodeId operand) { reached |= tangents_[operand] != no_node; });
    if (!reached) return no_node;
    if (is_elementwise(node.op)) {
      NodeId total = no_node;
      for (const auto& [operand, partial] : known_edges(id)) {
        if (operand != no_node) total = plus(total, times(tangents_[operand], partial));
      }
      return total;
    }
    if (node.op == Op::assemble) {
      std::vector<Part> parts;
      for (const Part& part : graph_.parts(node)) {
        const NodeId tangent = tangents_[part.node];
        if (tangent != no_node) parts.push_back({tangent, part.offset, part.stride});
      }
      return graph_.assemble(std::move(parts), node.size);
    }
    return array_rule(id, node, tangents_[node.a], node.b == no_node ? no_node : tangents_[node.b]);
  }

  NodeId array_rule(NodeId id, const Node& node, NodeId da, NodeId db) {
    const Index n = node.p;
    const auto multiply = [&](NodeId a, NodeId b) {
      return graph_.matmul(a, node.first_flag, b, node.second_flag, n, node.q, node.size / n);
    };
    if (node.op == Op::matmul) {
      const NodeId left = linear(da, [&](NodeId d) { return multiply(d, node.b); });
      return plus(left, linear(db, [&](NodeId d) { return multiply(node.a, d); }));
    }
    if (node.op == Op::solve) {
      const NodeId moved = linear(da, [&](NodeId d) {
        return graph_.matmul(d, node.first_flag, id, false, n, n, node.size / n);
      });
      return linear(plus(db, times(graph_.number(-1), moved)), [&](NodeId d) {
        return graph_.structural(Op::solve, node.size, node.a, d, n, node.first_flag);
      });
    }
    if (da == no_node) return no_node;
    switch (node.op) {
      case Op::slice:
        return graph_.slice(da, node.p, node.q, node.size);
      case Op::repeat:
        return graph_.repeat(da, node.p, node.size);
      case Op::fold:
        return linear(da, [&](NodeId d) { return graph_.fold(d, node.p, node.size); });
      case Op::gather:
        return graph_.gather(da, node.b);
      case Op::scatter:
        return graph_.scatter(da, node.b, node.size);
      case Op::cumsum:
        return graph_.structural(Op::cumsum, node.size, da, no_node, n, node.first_flag);
      case Op::cholesky: {
        const NodeId undo = inverse(id, false, n);
        const NodeId inner = product(product(undo, false, da, false, n), false, undo, true, n);
        return product(id, false, half_lower(inner, n), false, n);
      }
      case Op::slogdet:
        return linear(times(inverse(node.a, true, n), da),
                      [&](NodeId d) { return graph_.assemble({{graph_.sum(d), 1, 1}}, 2); });
      default: {
        const NodeId values = graph_.slice(id, 0, 1, n), vectors = graph_.slice(id, n, 1, n * n);
        const NodeId inner =
            product(product(vectors, true, da, false, n), false, vectors, false, n);
        std::vector<Part> parts{{graph_.slice(inner, 0, n + 1, n), 0, 1}};
        const NodeId turn =
            product(vectors, false, times(inverse_gaps(values, n), inner), false, n);
        if (turn != no_node) parts.push_back({turn, node.p, 1});
        return graph_.assemble(std::move(parts), node.size);
      }
    }
  }

  NodeId output_;
  std::vector<NodeId> order_, tangents_;
  std::vector<std::optional<std::array<Edge, 3>>> edges_;
};

}  // namespace

std::vector<NodeId> push_forward(Graph& graph, NodeId output, std::span<const NodeId> directions) {
  ForwardMode mode(graph, output, directions.size() > 1);
  std::vector<NodeId> tangents;
  tangents.reserve(directions.size() + 1);
  for (const NodeId direction : directions) tangents.push_back(mode.along(direction));
  return tangents;
}

}  // namespace talweg::kernel
