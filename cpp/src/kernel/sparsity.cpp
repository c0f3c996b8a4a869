#include "talweg/kernel/sparsity.hpp"

#include <algorithm>
#include <limits>

namespace talweg::kernel {
namespace {

constexpr Window no_variables{std::numeric_limits<std::int32_t>::max(), -1};

void widen(Window& window, Window other) {
  window = {std::min(window.first, other.first), std::max(window.last, other.last)};
}

class Dependence {
 public:
  Dependence(const Graph& graph, NodeId output) : graph_(graph), spans_(output + 1) {
    pool_.push_back(no_variables);
  }

  Window at(NodeId id, Index entry) const {
    return pool_[spans_[id].start + spans_[id].step * entry];
  }
  Index stored() const { return std::ssize(pool_); }

  void add(NodeId id) {
    const Node& node = graph_[id];
    const bool known_indices = node.b != no_node && graph_[node.b].op == Op::constant;
    if (node.op == Op::input) {
      fill(id, [](Index i) { return Window{std::int32_t(i), std::int32_t(i)}; });
    } else if (node.op == Op::slice) {
      spans_[id] = {spans_[node.a].start + spans_[node.a].step * node.p,
                    spans_[node.a].step * node.q};
    } else if (node.op == Op::assemble) {
      Window* out = fill(id, [](Index) { return no_variables; });
      for (const Part& part : graph_.parts(node)) {
        for (Index i = 0; i < graph_.size(part.node); ++i) {
          widen(out[part.offset + part.stride * i], at(part.node, i));
        }
      }
    } else if (!varies_by_entry(node)) {
      merge_all(id);
    } else if (is_elementwise(node.op)) {
      fill(id, [&](Index i) {
        Window window = no_variables;
        graph_.for_each_operand(node, [&](NodeId operand) {
          widen(window, at(operand, graph_.size(operand) == 1 ? 0 : i));
        });
        return window;
      });
    } else if (node.op == Op::repeat || (node.op == Op::gather && known_indices)) {
      fill(id, [&](Index i) { return at(node.a, short_entry(node, i, graph_.size(node.a))); });
    } else if (node.op == Op::fold || (node.op == Op::scatter && known_indices)) {
      Window* out = fill(id, [](Index) { return no_variables; });
      for (Index i = 0; i < graph_.size(node.a); ++i) {
        widen(out[short_entry(node, i, node.size)], at(node.a, i));
      }
    } else {
      merge_all(id);
    }
  }

 private:
  // A step of zero shares one window among all entries, as with long data and a few parameters.
  struct Span {
    Index start = 0, step = 0;
  };

  bool varies_by_entry(const Node& node) const {
    bool varies = false;
    graph_.for_each_operand(node, [&](NodeId operand) {
      varies |= spans_[operand].step != 0 && graph_.size(operand) > 1;
    });
    return varies;
  }

  Index short_entry(const Node& node, Index i, Index entries) const {
    if (node.b == no_node) return i / node.p % entries;
    const double index = graph_.buffer(graph_[node.b]).get()[i];
    return index >= 0 ? Index(std::min(index, double(entries - 1))) : 0;
  }

  template <class Entry>
  Window* fill(NodeId id, Entry entry) {
    const Index start = stored();
    pool_.resize(start + graph_.size(id));
    for (Index i = 0; i < graph_.size(id); ++i) pool_[start + i] = entry(i);
    spans_[id] = {start, 1};
    return pool_.data() + start;
  }

  void merge_all(NodeId id) {
    Window window = no_variables;
    graph_.for_each_operand(graph_[id], [&](NodeId operand) {
      const Index entries = spans_[operand].step == 0 ? 1 : graph_.size(operand);
      for (Index i = 0; i < entries; ++i) widen(window, at(operand, i));
    });
    spans_[id] = {stored(), 0};
    pool_.push_back(window);
  }

  const Graph& graph_;
  std::vector<Span> spans_;
  std::vector<Window> pool_;
};

}  // namespace

std::vector<Window> dependence_windows(const Graph& graph, NodeId output, Index variables) {
  constexpr Index most_windows = 1 << 24;
  std::vector<Window> windows(graph.size(output), {0, std::int32_t(variables - 1)});
  Dependence dependence(graph, output);
  for (const NodeId id : graph.reachable({&output, 1})) {
    if (!graph[id].active) continue;
    if (dependence.stored() + graph.size(id) > most_windows) return windows;
    dependence.add(id);
  }
  for (Index i = 0; i < std::ssize(windows); ++i) windows[i] = dependence.at(output, i);
  return windows;
}

}  // namespace talweg::kernel
