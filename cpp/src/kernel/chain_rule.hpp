// What both modes of differentiation share: partial derivatives, and arithmetic on derivatives.
// Throughout, no_node stands for a derivative that is zero by structure.
#pragma once

#include <array>

#include "talweg/kernel/graph.hpp"

namespace talweg::kernel {

/// An operand of an elementwise node, and the node's derivative by it.
struct Edge {
  NodeId operand = no_node, partial = no_node;
};

class ChainRule {
 public:
  explicit ChainRule(Graph& graph) : graph_(graph) {}

 protected:
  std::array<Edge, 3> edges(NodeId id);

  /// A product in which zero beats NaN and infinity.
  NodeId times(NodeId a, NodeId b);
  NodeId plus(NodeId a, NodeId b);

  /// A derivative as a scalar factor and the rest. Keeping factors out of array code saves passes
  /// over the data, and lets a gradient share the loop of its value.
  struct Scaled {
    NodeId factor, rest;
  };
  Scaled split(NodeId id);

  /// Applies a linear map, with the scalar factor taken around it.
  template <class Map>
  NodeId linear(NodeId derivative, Map map) {
    if (derivative == no_node) return no_node;
    const auto [factor, rest] = split(derivative);
    return rest == no_node ? map(derivative) : times(factor, map(rest));
  }

  // On square matrices of order n.
  NodeId product(NodeId a, bool a_transposed, NodeId b, bool b_transposed, Index n);
  NodeId inverse(NodeId a, bool transposed, Index n);
  /// The lower triangle, with its diagonal halved.
  NodeId half_lower(NodeId a, Index n);
  /// 1 / (w[j] - w[i]) off the diagonal, and zero on it.
  NodeId inverse_gaps(NodeId w, Index n);

  Graph& graph_;

 private:
  NodeId exponential_beside_one(NodeId id) const;
  NodeId pattern(Index n, double below, double on, double above);
};

}  // namespace talweg::kernel
