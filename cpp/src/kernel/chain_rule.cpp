#include "chain_rule.hpp"

namespace talweg::kernel {
namespace symbolic {
namespace {

// A node or a literal, so that the derivatives in operations.hpp read as formulas.
struct Expression {
  Expression(double number) : literal(number) {}
  Expression(Graph& owner, NodeId node) : graph(&owner), id(node) {}
  NodeId in(Graph& owner) const { return graph ? id : owner.number(literal); }

  Graph* graph = nullptr;
  NodeId id = no_node;
  double literal = 0;
};

Expression call(Op op, Expression a, Expression b = 0, Expression c = 0) {
  Graph& graph = a.graph ? *a.graph : b.graph ? *b.graph : *c.graph;
  const NodeId first = a.in(graph);
  const NodeId second = operand_count(op) > 1 ? b.in(graph) : no_node;
  const NodeId third = operand_count(op) > 2 ? c.in(graph) : no_node;
  return {graph, graph.apply(op, first, second, third)};
}

#define TALWEG_OPERATION(name, ...)       \
  template <class... Operands>            \
  Expression name(Operands... operands) { \
    return call(Op::name, operands...);   \
  }
TALWEG_OPERATIONS(TALWEG_OPERATION)
#undef TALWEG_OPERATION

Expression operator+(Expression a, Expression b) { return add(a, b); }
Expression operator-(Expression a, Expression b) { return subtract(a, b); }
Expression operator*(Expression a, Expression b) { return multiply(a, b); }
Expression operator/(Expression a, Expression b) { return divide(a, b); }
Expression operator-(Expression a) { return negative(a); }

Expression partial(Op op, int operand, Expression a, Expression b, [[maybe_unused]] Expression c,
                   Expression v) {
  switch (op) {
#define TALWEG_OPERATION(name, operands, traits, value, by_a, by_b, by_c) \
  case Op::name:                                                          \
    return operand == 0 ? Expression(by_a) : operand == 1 ? Expression(by_b) : Expression(by_c);
    TALWEG_OPERATIONS(TALWEG_OPERATION)
#undef TALWEG_OPERATION
    default:
      return 0;
  }
}

}  // namespace
}  // namespace symbolic

NodeId ChainRule::exponential_beside_one(NodeId id) const {
  const Node& node = graph_[id];
  if (node.op != Op::add) return no_node;
  const NodeId other = graph_.is_number(node.a, 1)   ? node.b
                       : graph_.is_number(node.b, 1) ? node.a
                                                     : no_node;
  return other != no_node && graph_[other].op == Op::exp ? other : no_node;
}

std::array<Edge, 3> ChainRule::edges(NodeId id) {
  const Node node = graph_[id];
  std::array<Edge, 3> found;
  int wanted = operand_count(node.op);

  // A squared norm is smooth at zero, although the norm is not.
  if (node.op == Op::square && graph_[node.a].op == Op::sqrt) {
    const NodeId radicand = graph_[node.a].a;
    return {Edge{radicand, graph_.number(1)}};
  }
  if (node.op == Op::square && graph_[node.a].op == Op::hypot) {
    const Node legs = graph_[node.a];
    for (int k = 0; const NodeId leg : {legs.a, legs.b}) {
      if (graph_[leg].active) found[k] = {leg, graph_.apply(Op::multiply, graph_.number(2), leg)};
      ++k;
    }
    return found;
  }

  // In log(1 + exp(z)) and a / (1 + exp(z)) the factors of the chain rule overflow or vanish long
  // before their product does, so these go straight to z.
  NodeId exponential = no_node;
  if (node.op == Op::log) exponential = exponential_beside_one(node.a);
  if (node.op == Op::divide) exponential = exponential_beside_one(node.b);
  if (node.op == Op::log1p && graph_[node.a].op == Op::exp) exponential = node.a;
  if (exponential != no_node && graph_[exponential].active) {
    NodeId slope = graph_.apply(Op::saturate, exponential);
    if (node.op == Op::divide) slope = times(graph_.number(-1), times(id, slope));
    found[--wanted] = {graph_[exponential].a, slope};
  }

  const NodeId operands[] = {node.a, node.b, node.c};
  for (int k = 0; k < wanted; ++k) {
    if (!graph_[operands[k]].active) continue;
    const auto partial = symbolic::partial(node.op, k, {graph_, node.a}, {graph_, node.b},
                                           {graph_, node.c}, {graph_, id});
    found[k] = {operands[k], partial.in(graph_)};
  }
  return found;
}

ChainRule::Scaled ChainRule::split(NodeId id) {
  id = graph_.unrepeated(id);
  const Node node = graph_[id];
  if (node.size == 1) return {id, no_node};
  if (node.op == Op::negative) {
    const auto [factor, rest] = split(node.a);
    return {graph_.apply(Op::negative, factor), rest};
  }
  if (node.op == Op::multiply || node.op == Op::strong_multiply) {
    if (graph_.size(node.a) == 1) return {node.a, node.b};
    if (graph_.size(node.b) == 1) return {node.b, node.a};
  }
  return {graph_.number(1), id};
}

NodeId ChainRule::times(NodeId a, NodeId b) {
  if (a == no_node || b == no_node) return no_node;
  const Index size = graph_.size(a) == 1 ? graph_.size(b) : graph_.size(a);
  NodeId result;
  if (size == 1) {
    result = graph_.apply(Op::strong_multiply, a, b);
  } else {
    const Scaled x = split(a), y = split(b);
    result = graph_.apply(Op::strong_multiply, x.factor, y.factor);
    const NodeId rest = x.rest == no_node   ? y.rest
                        : y.rest == no_node ? x.rest
                                            : graph_.apply(Op::strong_multiply, x.rest, y.rest);
    if (rest != no_node) result = graph_.apply(Op::strong_multiply, result, rest);
  }
  return graph_.is_number(result, 0) ? no_node : graph_.repeat(result, 1, size);
}

NodeId ChainRule::plus(NodeId a, NodeId b) {
  if (a == no_node || b == no_node) return a == no_node ? b : a;
  if (graph_.size(a) > 1 && graph_.size(b) > 1) {
    const Scaled x = split(a), y = split(b);
    if (x.rest != no_node && y.rest != no_node) {
      const auto is_opposite = [&](NodeId one, NodeId other) {
        return graph_[one].op == Op::number && graph_.is_number(other, -graph_[one].value);
      };
      if (x.factor == y.factor) return times(x.factor, graph_.apply(Op::add, x.rest, y.rest));
      if (is_opposite(x.factor, y.factor)) {
        return times(x.factor, graph_.apply(Op::subtract, x.rest, y.rest));
      }
    }
  }
  return graph_.apply(Op::add, a, b);
}

NodeId ChainRule::product(NodeId a, bool a_transposed, NodeId b, bool b_transposed, Index n) {
  if (a == no_node || b == no_node) return no_node;
  return graph_.matmul(a, a_transposed, b, b_transposed, n, n, n);
}

NodeId ChainRule::pattern(Index n, double below, double on, double above) {
  std::vector<double> entries;
  for (Index i = 0; i < n; ++i) {
    for (Index j = 0; j < n; ++j) entries.push_back(j < i ? below : j == i ? on : above);
  }
  return graph_.constant(std::move(entries));
}

NodeId ChainRule::inverse(NodeId a, bool transposed, Index n) {
  return graph_.structural(Op::solve, n * n, a, pattern(n, 0, 1, 0), n, transposed);
}

NodeId ChainRule::half_lower(NodeId a, Index n) { return times(a, pattern(n, 1, 0.5, 0)); }

NodeId ChainRule::inverse_gaps(NodeId w, Index n) {
  const NodeId by_column = graph_.repeat(w, 1, n * n), by_row = graph_.repeat(w, n, n * n);
  const NodeId gaps = graph_.apply(Op::subtract, by_column, by_row);
  return times(graph_.apply(Op::divide, graph_.number(1), gaps), pattern(n, 1, 0, 1));
}

}  // namespace talweg::kernel
