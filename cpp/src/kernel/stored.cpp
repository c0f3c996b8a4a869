#include "talweg/kernel/stored.hpp"

#include <algorithm>

namespace talweg::kernel {
namespace {

void require(bool holds, const char* what) {
  if (!holds) throw std::invalid_argument(std::string("the stored kernel is damaged: ") + what);
}

bool lies_within(Index offset, Index stride, Index count, Index size) {
  const Index last = offset + stride * (count - 1);
  return std::min(offset, last) >= 0 && std::max(offset, last) < size;
}

class Loader {
 public:
  Loader(const StoredRecording& stored, Graph& graph, std::span<const NodeId> inputs)
      : stored_(stored), graph_(graph), inputs_(inputs) {
    for (const std::string& name : stored.operations) {
      const auto* known = std::ranges::find_if(
          trait::descriptions, [&](const auto& description) { return name == description.name; });
      require(known != std::end(trait::descriptions), "an unknown operation");
      operations_.push_back(static_cast<Op>(known - trait::descriptions));
    }
    require(stored.nodes.size() % StoredRecording::node_columns == 0, "a short table");
    const auto is_moderate = [](Index entry) {
      return entry >= -most_entries && entry <= most_entries;
    };
    require(std::ranges::all_of(stored.nodes, is_moderate) &&
                std::ranges::all_of(stored.parts, is_moderate),
            "a number out of range");
    for (std::size_t k = 0; k < stored.nodes.size(); k += StoredRecording::node_columns) {
      const NodeId id = add(&stored.nodes[k]);
      require(graph.size(id) == stored.nodes[k + 3], "a wrong size");
      loaded_.push_back(id);
    }
  }

  NodeId node(Index row) const {
    require(row >= 0 && row < std::ssize(loaded_), "a missing operand");
    return loaded_[row];
  }

 private:
  NodeId add(const Index* row) {
    require(row[0] >= 0 && row[0] < std::ssize(operations_), "an unknown operation");
    const Op op = operations_[row[0]];
    const Index size = row[3], p = row[7], q = row[8];
    require(size > 0 || (size == 0 && op == Op::constant), "a wrong size");
    NodeId operands[] = {no_node, no_node, no_node};
    for (int k = 0; k < operand_count(op); ++k) {
      const Index entries = graph_.size(operands[k] = node(row[4 + k]));
      require(is_elementwise(op) ? entries == 1 || entries == size : entries > 0, "a wrong size");
    }
    const auto [a, b, c] = operands;
    // A constant repeat, or a cheap operation on one, is left unfolded.
    if (op != Op::repeat && !has(op, trait::cheap) && a != no_node) require_folded(size, operands);
    if (is_elementwise(op)) return graph_.apply(op, a, b, c);
    if (op == Op::input) {
      require(p >= 0 && p < std::ssize(inputs_), "an unknown input");
      return inputs_[p];
    }
    if (op == Op::number || op == Op::constant) {
      require(p >= 0 && p + size <= std::ssize(stored_.numbers), "missing numbers");
      const auto first = stored_.numbers.begin() + p;
      return size == 1 ? graph_.number(*first) : graph_.constant({first, first + size});
    }
    if (op == Op::assemble) return assemble(size, p, q);
    require(is_well_formed(op, size, graph_.size(a), b == no_node ? 0 : graph_.size(b), p, q),
            "operands that do not fit");
    if (op == Op::slice) return graph_.slice(a, p, q, size);
    if (op == Op::repeat) return graph_.repeat(a, p, size);
    if (op == Op::fold) return graph_.fold(a, p, size);
    if (op == Op::matmul) return graph_.matmul(a, row[1], b, row[2], p, q, size / p);
    return graph_.structural(op, size, a, b, p, row[1]);
  }

  NodeId assemble(Index size, Index first, Index count) {
    constexpr Index width = StoredRecording::part_columns;
    require(first >= 0 && count >= 0 && (first + count) * width <= std::ssize(stored_.parts),
            "missing parts");
    std::vector<Part> parts;
    std::vector<NodeId> operands;
    for (Index k = first; k < first + count; ++k) {
      const Index* row = &stored_.parts[k * width];
      const Part part{node(row[0]), std::int32_t(row[1]), std::int32_t(row[2])};
      require(part.stride != 0 && lies_within(row[1], row[2], graph_.size(part.node), size),
              "a part out of place");
      parts.push_back(part);
      operands.push_back(part.node);
    }
    require_folded(size, operands);
    return graph_.assemble(std::move(parts), size);
  }

  // Constants were folded before they were stored. Folding here would take time and memory out of
  // all proportion to the table, so a long computation on constants alone counts as damage.
  void require_folded(Index size, std::span<const NodeId> operands) const {
    const auto varies = [&](NodeId id) { return id != no_node && graph_[id].varies; };
    if (!std::ranges::all_of(inputs_, varies) || std::ranges::any_of(operands, varies)) return;
    const auto is_short = [&](NodeId id) { return id == no_node || graph_.size(id) <= 4096; };
    require(size <= 4096 && std::ranges::all_of(operands, is_short), "a constant left unfolded");
  }

  static bool is_well_formed(Op op, Index size, Index a, Index b, Index p, Index q) {
    if (op == Op::slice) return lies_within(p, q, size, a);
    if (op == Op::gather || op == Op::searchsorted) return b == size;
    if (op == Op::scatter) return a == b;
    if (p <= 0) return false;
    switch (op) {
      case Op::repeat:
        return size % (a * p) == 0;
      case Op::fold:
        return a % (size * p) == 0;
      case Op::matmul:
        return q > 0 && size % p == 0 && a == p * q && b == q * (size / p);
      case Op::argmax:
        return a == size * p;
      case Op::cumsum:
      case Op::argsort:
        return a == size && size % p == 0;
      case Op::solve:
        return a == p * p && b == size && size % p == 0;
      default:
        return a == p * p && size == (op == Op::cholesky ? a : op == Op::slogdet ? 2 : p + a);
    }
  }

  const StoredRecording& stored_;
  Graph& graph_;
  std::span<const NodeId> inputs_;
  std::vector<Op> operations_;
  std::vector<NodeId> loaded_;
};

}  // namespace

StoredRecording store(const Recording& recording) {
  const Graph& graph = recording.graph;
  StoredRecording stored;
  stored.input_sizes = recording.input_sizes;
  stored.shape = recording.shape;
  std::vector<Index> rows(graph.count());
  const auto row = [&](NodeId id) { return id == no_node ? Index{no_node} : rows[id]; };
  const NodeId roots[] = {recording.value, recording.guard, recording.derivative};
  for (const NodeId id :
       graph.reachable(std::span(roots).first(recording.derivative < 0 ? 2 : 3))) {
    const Node& node = graph[id];
    rows[id] = std::ssize(stored.nodes) / StoredRecording::node_columns;
    Index p = node.p;
    if (node.op == Op::number || node.op == Op::constant) {
      const double* values = node.op == Op::number ? &node.value : graph.buffer(node).get();
      p = std::ssize(stored.numbers);
      stored.numbers.insert(stored.numbers.end(), values, values + node.size);
    } else if (node.op == Op::assemble) {
      p = std::ssize(stored.parts) / StoredRecording::part_columns;
      for (const Part& part : graph.parts(node)) {
        stored.parts.insert(stored.parts.end(), {row(part.node), part.offset, part.stride});
      }
    }
    const Index operation =
        std::ranges::find(stored.operations, name_of(node.op)) - stored.operations.begin();
    if (operation == std::ssize(stored.operations)) stored.operations.push_back(name_of(node.op));
    stored.nodes.insert(stored.nodes.end(),
                        {operation, node.first_flag, node.second_flag, node.size, row(node.a),
                         row(node.b), row(node.c), p, node.q});
  }
  stored.value = row(recording.value);
  stored.derivative = row(recording.derivative);
  stored.guard = row(recording.guard);
  return stored;
}

Recording load(const StoredRecording& stored) {
  Recording recording;
  Graph& graph = recording.graph;
  std::vector<NodeId> inputs;
  require(!stored.input_sizes.empty(), "no variable");
  for (const Index size : stored.input_sizes) {
    require(size > 0, "an empty input");
    inputs.push_back(graph.input(std::ssize(inputs), size));
  }
  const Loader loader(stored, graph, inputs);
  recording.input_sizes = stored.input_sizes;
  recording.shape = stored.shape;
  recording.value = loader.node(stored.value);
  recording.guard = loader.node(stored.guard);
  Index outputs = 1;
  for (const Index extent : stored.shape) {
    require(extent > 0, "a wrong shape");
    outputs = checked_size(outputs * checked_size(extent));
  }
  require(outputs == graph.size(recording.value) && graph.size(recording.guard) == 1,
          "a wrong shape");
  if (stored.derivative != no_node) {
    recording.derivative = loader.node(stored.derivative);
    require(graph.size(recording.derivative) == outputs * stored.input_sizes[0], "a wrong shape");
  }
  graph.forget_values();
  return recording;
}

std::pair<NodeId, NodeId> replay(const StoredRecording& stored, Graph& graph,
                                 std::span<const NodeId> inputs) {
  const Loader loader(stored, graph, inputs);
  return {loader.node(stored.value), loader.node(stored.guard)};
}

}  // namespace talweg::kernel
