// The ways to add a node, each with the simplifications that keep NumPy's results, NaN included.
#include <algorithm>

#include "talweg/kernel/graph.hpp"
#include "talweg/kernel/instruction.hpp"

namespace talweg::kernel {
namespace {

std::int32_t narrow(Index value) { return static_cast<std::int32_t>(value); }

}  // namespace

NodeId Graph::unrepeated(NodeId id) const {
  const Node& node = nodes_[id];
  return node.op == Op::repeat && size(node.a) == 1 ? node.a : id;
}

bool Graph::is_number(NodeId id, double value) const {
  const Node& node = nodes_[unrepeated(id)];
  return node.op == Op::number && node.value == value;
}

NodeId Graph::apply(Op op, NodeId a, NodeId b, NodeId c) {
  Index entries = 1, computed = 1;
  bool numbers = true;
  for (NodeId* operand : {&a, &b, &c}) {
    if (*operand == no_node) continue;
    if (size(*operand) != 1) entries = size(*operand);
    *operand = unrepeated(*operand);
    if (size(*operand) != 1) computed = entries;
    numbers &= nodes_[*operand].op == Op::number;
  }
  if (entries == 0) return constant({});
  NodeId result;
  if (numbers) {
    const auto value = [&](NodeId id) { return id == no_node ? 0 : nodes_[id].value; };
    result = number(scalar_value(op, value(a), value(b), value(c)));
  } else if ((result = simplified(op, a, b, c)) == no_node) {
    const bool commutes = op == Op::add || op == Op::multiply || op == Op::strong_multiply;
    if (commutes && a > b) std::swap(a, b);
    result = add({.op = op, .size = narrow(computed), .a = a, .b = b, .c = c});
  }
  return repeat(result, 1, entries);
}

NodeId Graph::simplified(Op op, NodeId a, NodeId b, NodeId c) {
  switch (op) {
    case Op::subtract:
      return is_number(b, 0) ? a : no_node;
    case Op::divide:
      return is_number(b, 1) ? a : no_node;
    case Op::square:
      return nodes_[a].op == Op::absolute ? apply(Op::square, nodes_[a].a) : no_node;
    case Op::negative:
      return nodes_[a].op == Op::negative ? nodes_[a].a : no_node;
    case Op::multiply:
      if (a == b) return apply(Op::square, a);
      return is_number(a, 1) ? b : is_number(b, 1) ? a : no_node;
    case Op::strong_multiply:
      if (nodes_[b].op == Op::number) std::swap(a, b);
      if (a == b) return apply(Op::square, a);
      if (nodes_[a].op != Op::number || !std::isfinite(nodes_[a].value)) return no_node;
      return is_number(a, 0) ? a : apply(Op::multiply, a, b);
    case Op::power:
      return nodes_[b].op == Op::number ? constant_power(a, nodes_[b].value) : no_node;
    case Op::where:
      return is_number(a, 0) ? c : is_number(a, 1) || b == c ? b : no_node;
    case Op::detach:
      return nodes_[a].active ? no_node : a;
    default:
      return no_node;
  }
}

NodeId Graph::constant_power(NodeId base, double exponent) {
  if (exponent == 0.5) return apply(Op::sqrt, base);
  if (!(std::fabs(exponent) <= 16) || exponent != std::floor(exponent)) return no_node;
  if (exponent < 0) return constant_power(apply(Op::divide, number(1), base), -exponent);
  NodeId result = number(1);
  for (int bits = static_cast<int>(exponent); bits > 0; bits /= 2) {
    if (bits % 2) result = apply(Op::multiply, result, base);
    if (bits > 1) base = apply(Op::square, base);
  }
  return result;
}

NodeId Graph::assemble(std::vector<Part> parts, Index entries) {
  std::erase_if(parts,
                [&](const Part& part) { return size(part.node) == 0 || is_number(part.node, 0); });
  if (parts.empty()) return filled(0, entries);
  if (parts.size() == 1 && size(parts[0].node) == entries && parts[0].offset == 0) {
    return parts[0].node;
  }
  const Node node{.op = Op::assemble,
                  .size = checked_size(entries),
                  .p = checked_size(std::ssize(parts_)),
                  .q = narrow(std::ssize(parts))};
  parts_.insert(parts_.end(), parts.begin(), parts.end());
  return add(node);
}

NodeId Graph::join(std::span<const NodeId> pieces) {
  std::vector<Part> parts;
  parts.reserve(pieces.size());
  Index entries = 0;
  for (const NodeId piece : pieces) {
    parts.push_back({piece, checked_size(entries), 1});
    entries += size(piece);
  }
  return assemble(std::move(parts), entries);
}

NodeId Graph::slice(NodeId a, Index offset, Index stride, Index entries) {
  if (entries == 0) return constant({});
  if (entries == 1) stride = 1;
  const Node source = nodes_[a];
  if (entries == source.size && stride == 1) return a;
  if (unrepeated(a) != a) return repeat(source.a, 1, entries);
  if (stride == 0) return repeat(slice(a, offset, 1, 1), 1, entries);
  if (source.op == Op::slice) {
    return slice(source.a, source.p + source.q * offset, source.q * stride, entries);
  }
  if (source.op == Op::constant && entries == 1) return number(buffer(source).get()[offset]);
  if (source.op == Op::constant && stride == 1) {
    return constant(Buffer(buffer(source), buffer(source).get() + offset), entries);
  }
  return add(
      {.op = Op::slice, .size = narrow(entries), .a = a, .p = narrow(offset), .q = narrow(stride)});
}

NodeId Graph::repeat(NodeId a, Index run, Index entries) {
  if (size(a) == entries) return a;
  if (entries == 0) return constant({});
  a = unrepeated(a);
  if (entries == 1) return a;
  return structural(Op::repeat, entries, a, no_node, size(a) == 1 ? 1 : run);
}

NodeId Graph::fold(NodeId a, Index run, Index entries) {
  if (size(a) == entries) return a;
  if (size(a) == 0 || entries == 0) return filled(0, entries);
  if (const NodeId each = unrepeated(a); each != a) {
    return repeat(apply(Op::multiply, each, number(double(size(a) / entries))), 1, entries);
  }
  return structural(Op::fold, entries, a, no_node, entries == 1 ? 1 : run);
}

NodeId Graph::gather(NodeId a, NodeId indices) {
  if (size(indices) == 0 || size(unrepeated(a)) == 1) {
    return repeat(unrepeated(a), 1, size(indices));
  }
  return structural(Op::gather, size(indices), a, indices, 0);
}

NodeId Graph::gather(NodeId a, std::vector<double> indices) {
  if (indices.empty()) return constant({});
  const double stride = indices.size() > 1 ? indices[1] - indices[0] : 1;
  const auto uneven = [&](double one, double next) { return next - one != stride; };
  if (std::adjacent_find(indices.begin(), indices.end(), uneven) == indices.end()) {
    return slice(a, Index(indices[0]), Index(stride), std::ssize(indices));
  }
  return gather(a, constant(std::move(indices)));
}

NodeId Graph::scatter(NodeId a, NodeId indices, Index entries) {
  if (size(a) == 0 || entries == 0) return filled(0, entries);
  return structural(Op::scatter, entries, a, indices, 0);
}

NodeId Graph::matmul(NodeId a, bool a_transposed, NodeId b, bool b_transposed, Index rows,
                     Index inner, Index columns) {
  if (rows == 0 || inner == 0 || columns == 0) return filled(0, rows * columns);
  if (rows == 1 && columns == 1) return sum(apply(Op::multiply, a, b));
  // A vector always comes second, which is the form that the executor streams.
  if (rows == 1) return matmul(b, !b_transposed, a, false, columns, inner, 1);
  return add({.op = Op::matmul,
              .first_flag = a_transposed,
              .second_flag = b_transposed && columns > 1,
              .size = checked_size(rows * columns),
              .a = a,
              .b = b,
              .p = narrow(rows),
              .q = narrow(inner)});
}

NodeId Graph::structural(Op op, Index entries, NodeId a, NodeId b, Index width, bool flag) {
  if (entries == 0) return constant({});
  return add({.op = op,
              .first_flag = flag,
              .size = checked_size(entries),
              .a = a,
              .b = b,
              .p = narrow(width)});
}

}  // namespace talweg::kernel
