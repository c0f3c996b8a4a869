// A recording as plain tables: the form in which kernels are pickled and copied between graphs.
// Stored kernels depend on these tables and on the meaning of each node as graph.hpp gives it.
#pragma once

#include <string>

#include "talweg/kernel/graph.hpp"

namespace talweg::kernel {

struct StoredRecording {
  static constexpr Index node_columns = 9, part_columns = 3;

  std::vector<std::string> operations;
  /// Per node: its index in `operations`, the two flags, size, a, b, c, p and q. Operands are rows
  /// of this table, or -1. The entries of a number or constant start at `numbers[p]`.
  std::vector<Index> nodes;
  /// Per part: node, offset and stride.
  std::vector<Index> parts;
  std::vector<double> numbers;
  std::vector<Index> input_sizes, shape;
  Index value = no_node, derivative = no_node, guard = no_node;
};

StoredRecording store(const Recording& recording);

/// Checks every entry, so that nothing loaded can reach outside its arrays. Throws
/// std::invalid_argument or TooLarge.
Recording load(const StoredRecording& stored);

/// Adds the recording to `graph` with `inputs` for its own. Gives its value and its guard.
std::pair<NodeId, NodeId> replay(const StoredRecording& stored, Graph& graph,
                                 std::span<const NodeId> inputs);

}  // namespace talweg::kernel
