#include "talweg/kernel/array_functions.hpp"

namespace talweg::kernel {
namespace {

TracedArray with_axis_moved(Graph& graph, const TracedArray& a, int axis, bool to_front) {
  std::vector<int> axes;
  for (int other = 0; other < a.rank(); ++other) {
    if (other != axis) axes.push_back(other);
  }
  axes.insert(to_front ? axes.begin() : axes.end(), axis);
  return a.view(graph, a.layout().permuted(axes));
}

// By halves, so that the derivative needs no division by entries that may be zero.
NodeId multiply_rows(Graph& graph, NodeId rows, Index count, Index width) {
  NodeId odd_ones = graph.filled(1, width);
  for (; count > 0; count /= 2) {
    if (count % 2) {
      odd_ones =
          graph.apply(Op::multiply, odd_ones, graph.slice(rows, (count - 1) * width, 1, width));
    }
    const Index half = count / 2 * width;
    rows =
        graph.apply(Op::multiply, graph.slice(rows, 0, 1, half), graph.slice(rows, half, 1, half));
  }
  return odd_ones;
}

/// A matrix's node, and whether that holds its transpose, which saves reordering the entries.
std::pair<NodeId, bool> read_matrix(Graph& graph, const TracedArray& a) {
  const Layout flipped = a.layout().reversed();
  if (a.layout().is_row_major() || !flipped.is_row_major()) return {a.read(graph), false};
  return {a.view(graph, flipped).read(graph), true};
}

Index order_of(const TracedArray& a) {
  if (a.rank() != 2 || a.shape()[0] != a.shape()[1] || a.size() == 0) {
    throw std::invalid_argument("expected one square matrix, not shape " + a.shape().text());
  }
  return a.shape()[0];
}

NodeId mirror_lower(Graph& graph, const TracedArray& a) {
  const Index n = order_of(a);
  std::vector<double> indices;
  for (Index i = 0; i < n; ++i) {
    for (Index j = 0; j < n; ++j) indices.push_back(double(std::max(i, j) * n + std::min(i, j)));
  }
  return graph.gather(a.read(graph), std::move(indices));
}

}  // namespace

TracedArray apply(Graph& graph, Op op, std::span<const TracedArray> operands) {
  if (std::ssize(operands) != operand_count(op)) {
    throw std::invalid_argument(std::string("wrong number of operands for ") + name_of(op));
  }
  Shape shape;
  Kind kind = Kind::boolean;
  for (std::size_t k = 0; k < operands.size(); ++k) {
    if (operands[k].rank() > 0) shape = broadcast(shape, operands[k].shape());
    if (op != Op::where || k > 0) kind = std::max(kind, operands[k].kind());
  }
  NodeId nodes[] = {no_node, no_node, no_node};
  for (std::size_t k = 0; k < operands.size(); ++k) nodes[k] = operands[k].read_as(graph, shape);
  if (op == Op::where) nodes[0] = operands[0].cast(graph, Kind::boolean).read_as(graph, shape);
  if (kind == Kind::boolean && op == Op::add) op = Op::logical_or;
  if (has(op, trait::boolean)) {
    kind = Kind::boolean;
  } else if (!has(op, trait::whole)) {
    kind = Kind::real;
  } else if (kind == Kind::boolean && (op == Op::subtract || op == Op::negative)) {
    throw std::invalid_argument("NumPy does not subtract or negate booleans");
  } else if (kind == Kind::boolean && (op == Op::power || op == Op::square)) {
    kind = Kind::integer;
  }
  NodeId result = graph.apply(op, nodes[0], nodes[1], nodes[2]);
  // The vectorized power is not exact, and integers must be.
  if (op == Op::power && kind == Kind::integer) result = graph.apply(Op::rint, result);
  return {graph.repeat(result, 1, shape.size()), shape, kind};
}

TracedArray reduce(Graph& graph, Op op, const TracedArray& a, std::optional<int> given_axis) {
  Shape shape;
  Index extent = a.size();
  bool leading = true;
  NodeId node = no_node;
  if (given_axis) {
    const int axis = *given_axis < 0 ? *given_axis + a.rank() : *given_axis;
    if (axis < 0 || axis >= a.rank()) throw std::out_of_range("axis is out of bounds");
    for (int other = 0; other < a.rank(); ++other) {
      if (other != axis) shape.append(a.shape()[other]);
    }
    extent = a.shape()[axis];
    leading = op == Op::multiply || (op == Op::add && axis == 0);
    node = with_axis_moved(graph, a, axis, leading).read(graph);
  } else {
    node = a.read(graph);
  }
  const Kind widened = std::max(a.kind(), Kind::integer);
  if (op == Op::add) return {graph.fold(node, leading ? 1 : extent, shape.size()), shape, widened};
  if (op == Op::multiply) return {multiply_rows(graph, node, extent, shape.size()), shape, widened};
  if (op != Op::maximum && op != Op::minimum) throw std::invalid_argument("unknown reduction");
  if (extent == 0) throw std::invalid_argument("zero-size array to a reduction with no identity");
  const NodeId best =
      graph.structural(Op::argmax, shape.size(), node, no_node, extent, op == Op::minimum);
  return {graph.gather(node, best), shape, a.kind()};
}

TracedArray matmul(Graph& graph, const TracedArray& a, const TracedArray& b) {
  const bool ranks_fit = a.rank() >= 1 && a.rank() <= 2 && b.rank() >= 1 && b.rank() <= 2;
  if (!ranks_fit || a.shape()[a.rank() - 1] != b.shape()[0]) {
    throw std::invalid_argument("shapes " + a.shape().text() + " and " + b.shape().text() +
                                " are not aligned");
  }
  Shape shape;
  if (a.rank() == 2) shape.append(a.shape()[0]);
  if (b.rank() == 2) shape.append(b.shape()[1]);
  const auto [left, left_transposed] = read_matrix(graph, a);
  const auto [right, right_transposed] = read_matrix(graph, b);
  const NodeId product =
      graph.matmul(left, left_transposed, right, right_transposed, a.rank() == 2 ? a.shape()[0] : 1,
                   b.shape()[0], b.rank() == 2 ? b.shape()[1] : 1);
  const Kind kind = std::max(a.kind(), b.kind());
  return TracedArray(product, shape, Kind::real).cast(graph, kind);
}

TracedArray along_rows(Graph& graph, Op op, const TracedArray& a) {
  const Shape shape = a.rank() == 0 ? Shape{1} : a.shape();
  return {graph.structural(op, a.size(), a.read(graph), no_node, shape[shape.rank - 1]), shape,
          op == Op::cumsum ? std::max(a.kind(), Kind::integer) : Kind::integer};
}

TracedArray take(Graph& graph, const TracedArray& a, const TracedArray& indices) {
  const NodeId wanted = indices.read(graph);
  if (a.size() == 0 && indices.size() > 0) throw std::out_of_range("cannot take from nothing");
  if (graph[wanted].varies) return {graph.gather(a.read(graph), wanted), indices.shape(), a.kind()};
  const double* values = graph.evaluate(wanted);
  std::vector<double> known(values, values + indices.size());
  for (double& index : known) {
    if (!(index >= double(-a.size()) && index < double(a.size()))) {
      throw std::out_of_range("index is out of bounds for size " + std::to_string(a.size()));
    }
    index = std::trunc(index) + (index <= -1 ? double(a.size()) : 0);
  }
  return {graph.gather(a.read(graph), std::move(known)), indices.shape(), a.kind()};
}

TracedArray scatter_add(Graph& graph, const TracedArray& a, const TracedArray& indices,
                        Index size) {
  if (a.size() != indices.size()) throw std::invalid_argument("one index is needed per entry");
  const Shape shape{size};
  return {graph.scatter(a.read(graph), indices.read(graph), size), shape,
          std::max(a.kind(), Kind::integer)};
}

TracedArray search_sorted(Graph& graph, const TracedArray& table, const TracedArray& a,
                          bool right) {
  const NodeId places = table.size() == 0
                            ? graph.filled(0, a.size())
                            : graph.structural(Op::searchsorted, a.size(), table.read(graph),
                                               a.read(graph), 0, right);
  return {places, a.shape(), Kind::integer};
}

TracedArray solve(Graph& graph, const TracedArray& a, const TracedArray& b) {
  const Index n = order_of(a);
  if (b.rank() < 1 || b.rank() > 2 || b.shape()[0] != n) {
    throw std::invalid_argument("the right-hand side has shape " + b.shape().text());
  }
  return {graph.structural(Op::solve, b.size(), a.read(graph), b.read(graph), n), b.shape(),
          Kind::real};
}

TracedArray cholesky(Graph& graph, const TracedArray& a) {
  return {graph.structural(Op::cholesky, a.size(), mirror_lower(graph, a), no_node, order_of(a)),
          a.shape(), Kind::real};
}

std::pair<TracedArray, TracedArray> slogdet(Graph& graph, const TracedArray& a) {
  const NodeId both = graph.structural(Op::slogdet, 2, a.read(graph), no_node, order_of(a));
  return {{graph.apply(Op::detach, graph.slice(both, 0, 1, 1)), {}, Kind::real},
          {graph.slice(both, 1, 1, 1), {}, Kind::real}};
}

std::pair<TracedArray, TracedArray> eigh(Graph& graph, const TracedArray& a) {
  const Index n = order_of(a);
  const NodeId both = graph.structural(Op::eigh, n + n * n, mirror_lower(graph, a), no_node, n);
  return {{graph.slice(both, 0, 1, n), {n}, Kind::real},
          {graph.slice(both, n, 1, n * n), a.shape(), Kind::real}};
}

}  // namespace talweg::kernel
