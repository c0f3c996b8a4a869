// Each rule is the transpose of the one in forward_mode.cpp.
#include "chain_rule.hpp"
#include "talweg/kernel/differentiate.hpp"

namespace talweg::kernel {
namespace {

class ReverseMode : ChainRule {
 public:
  ReverseMode(Graph& graph, NodeId output)
      : ChainRule(graph), adjoints_(output + 1, no_node), last_piece_(output + 1, -1) {}

  NodeId sweep(NodeId output, NodeId weights, Index variables) {
    send(output, weights);
    for (NodeId id = output; id >= 0; --id) {
      const NodeId adjoint = collect(id);
      if (adjoint == no_node) continue;
      if (graph_[id].op == Op::input) return adjoint;
      rule(id, adjoint);
    }
    return graph_.filled(0, variables);
  }

 private:
  void send(NodeId to, NodeId adjoint) {
    if (adjoint == no_node || !graph_[to].active || graph_.is_number(adjoint, 0)) return;
    if (graph_.size(adjoint) > graph_.size(to)) {
      adjoint = linear(adjoint, [&](NodeId d) { return graph_.sum(d); });
    }
    adjoints_[to] = plus(adjoints_[to], adjoint);
  }

  // The adjoints of slices wait as pieces, so that reading n entries one by one costs O(n).
  NodeId collect(NodeId id) {
    if (last_piece_[id] < 0) return adjoints_[id];
    std::vector<Part> parts;
    for (Index k = last_piece_[id]; k >= 0; k = pieces_[k].previous)
      parts.push_back(pieces_[k].part);
    if (adjoints_[id] != no_node) parts.push_back({adjoints_[id], 0, 1});
    return graph_.assemble(std::move(parts), graph_.size(id));
  }

  void rule(NodeId id, NodeId adjoint) {
    const Node node = graph_[id];
    if (is_elementwise(node.op)) {
      for (const auto& [operand, partial] : edges(id)) {
        if (operand != no_node) send(operand, times(adjoint, partial));
      }
      return;
    }
    const Index a_size = node.a == no_node ? 0 : graph_.size(node.a);
    switch (node.op) {
      case Op::assemble:
        for (Index k = 0; k < node.q; ++k) {
          const Part part = graph_.parts(node)[k];
          if (!graph_[part.node].active) continue;
          send(part.node, graph_.slice(adjoint, part.offset, part.stride, graph_.size(part.node)));
        }
        return;
      case Op::slice:
        pieces_.push_back({{adjoint, node.p, node.q}, last_piece_[node.a]});
        last_piece_[node.a] = static_cast<NodeId>(pieces_.size() - 1);
        return;
      case Op::repeat:
        return send(node.a,
                    linear(adjoint, [&](NodeId d) { return graph_.fold(d, node.p, a_size); }));
      case Op::fold:
        return send(node.a, graph_.repeat(adjoint, node.p, a_size));
      case Op::gather:
        return send(node.a, graph_.scatter(adjoint, node.b, a_size));
      case Op::scatter:
        return send(node.a, graph_.gather(adjoint, node.b));
      case Op::cumsum:
        return send(node.a, graph_.structural(Op::cumsum, a_size, adjoint, no_node, node.p,
                                              !node.first_flag));
      case Op::matmul:
        return product_rule(node, adjoint);
      default:
        return factorization_rule(id, node, adjoint);
    }
  }

  void product_rule(const Node& node, NodeId adjoint) {
    const Index m = node.p, k = node.q, n = node.size / m;
    const bool ta = node.first_flag, tb = node.second_flag;
    if (graph_[node.a].active) {
      send(node.a, linear(adjoint, [&](NodeId d) {
             return ta ? graph_.matmul(node.b, tb, d, true, k, n, m)
                       : graph_.matmul(d, false, node.b, !tb, m, n, k);
           }));
    }
    if (graph_[node.b].active) {
      send(node.b, linear(adjoint, [&](NodeId d) {
             return tb ? graph_.matmul(d, true, node.a, ta, n, m, k)
                       : graph_.matmul(node.a, !ta, d, false, k, m, n);
           }));
    }
  }

  void factorization_rule(NodeId id, const Node& node, NodeId adjoint) {
    const Index n = node.p;
    if (node.op == Op::solve) {
      const NodeId right =
          graph_.structural(Op::solve, node.size, node.a, adjoint, n, !node.first_flag);
      send(node.b, right);
      if (!graph_[node.a].active) return;
      const NodeId outer = graph_.matmul(node.first_flag ? id : right, false,
                                         node.first_flag ? right : id, true, n, node.size / n, n);
      send(node.a, times(graph_.number(-1), outer));
    } else if (node.op == Op::cholesky) {
      const NodeId undo = inverse(id, false, n);
      const NodeId inner = half_lower(product(id, true, adjoint, false, n), n);
      send(node.a, product(product(undo, true, inner, false, n), false, undo, false, n));
    } else if (node.op == Op::slogdet) {
      const NodeId of_logarithm = graph_.slice(adjoint, 1, 1, 1);
      send(node.a, times(of_logarithm, inverse(node.a, true, n)));
    } else {
      const NodeId values = graph_.slice(id, 0, 1, n), vectors = graph_.slice(id, n, 1, n * n);
      const NodeId turn = product(vectors, true, graph_.slice(adjoint, n, 1, n * n), false, n);
      const NodeId diagonal =
          graph_.assemble({{graph_.slice(adjoint, 0, 1, n), 0, node.p + 1}}, n * n);
      const NodeId inner = plus(diagonal, times(inverse_gaps(values, n), turn));
      send(node.a, product(product(vectors, false, inner, false, n), false, vectors, true, n));
    }
  }

  struct Piece {
    Part part;
    NodeId previous;
  };

  std::vector<NodeId> adjoints_, last_piece_;
  std::vector<Piece> pieces_;
};

}  // namespace

NodeId pull_back(Graph& graph, NodeId output, NodeId weights, Index variables) {
  return ReverseMode(graph, output).sweep(output, weights, variables);
}

}  // namespace talweg::kernel
