// Derivatives of a graph, as more nodes of that graph, which can be differentiated in turn.
#pragma once

#include "talweg/kernel/graph.hpp"

namespace talweg::kernel {

/// Reverse mode: weights' J, for the Jacobian J of `output` by the variable.
NodeId pull_back(Graph& graph, NodeId output, NodeId weights, Index variables);

/// Forward mode: J times each direction.
std::vector<NodeId> push_forward(Graph& graph, NodeId output, std::span<const NodeId> directions);

}  // namespace talweg::kernel
