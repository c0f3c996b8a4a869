// Storing, merging, folding and evaluating nodes. builders.cpp simplifies them on the way in.
#include "talweg/kernel/graph.hpp"

#include <algorithm>
#include <bit>
#include <string>
#include <utility>

#include "talweg/kernel/instruction.hpp"

namespace talweg::kernel {
namespace {

std::size_t hash(const Node& node) {
  constexpr std::uint64_t odd = 0x9e3779b97f4a7c15;
  const auto pair = [](std::int32_t high, std::int32_t low) {
    return std::uint64_t{static_cast<std::uint32_t>(high)} << 32 | static_cast<std::uint32_t>(low);
  };
  std::uint64_t mixed = std::bit_cast<std::uint64_t>(node.value);
  for (const std::uint64_t word :
       {pair(node.a, node.b), pair(node.p, node.size), pair(node.c, static_cast<int>(node.op))}) {
    mixed = (std::rotl(mixed, 29) ^ word) * odd;
  }
  return (mixed ^ mixed >> 32) * odd >> 32;
}

bool same(const Node& x, const Node& y) {
  return x.op == y.op && x.a == y.a && x.b == y.b && x.c == y.c && x.size == y.size && x.p == y.p &&
         x.q == y.q && x.first_flag == y.first_flag && x.second_flag == y.second_flag &&
         std::bit_cast<std::uint64_t>(x.value) == std::bit_cast<std::uint64_t>(y.value);
}

bool has_derivative(Op op) {
  return !has(op, trait::flat) && op != Op::argmax && op != Op::argsort && op != Op::searchsorted;
}

}  // namespace

std::int32_t checked_size(Index size) {
  if (size > most_entries) {
    throw TooLarge("it needs more than " + std::to_string(most_entries) + " stored numbers");
  }
  return static_cast<std::int32_t>(size);
}

std::shared_ptr<double> allocate(Index size) {
#ifdef __cpp_lib_smart_ptr_for_overwrite
  const auto raw = std::make_shared_for_overwrite<double[]>(checked_size(size) + 8);
#else
  const std::shared_ptr<double[]> raw(new double[checked_size(size) + 8]);
#endif
  const auto past_line = reinterpret_cast<std::uintptr_t>(raw.get()) % 64 / sizeof(double);
  return {raw, raw.get() + (8 - past_line) % 8};
}

Graph::Graph() : table_(256, no_node) {
  nodes_.reserve(128);
  constants_.reserve(8);
}

std::vector<NodeId> Graph::reachable(std::span<const NodeId> roots) const {
  const NodeId last = *std::max_element(roots.begin(), roots.end());
  std::vector<char> needed(last + 1);
  for (const NodeId root : roots) needed[root] = true;
  std::vector<NodeId> order;
  order.reserve(last + 1);
  for (NodeId id = last; id >= 0; --id) {
    if (!needed[id]) continue;
    order.push_back(id);
    for_each_operand(nodes_[id], [&](NodeId operand) { needed[operand] = true; });
  }
  std::reverse(order.begin(), order.end());
  return order;
}

NodeId Graph::append(const Node& node) {
  if (count() >= most_nodes) {
    throw TooLarge("its derivatives need more than " + std::to_string(most_nodes) + " operations");
  }
  nodes_.push_back(node);
  return count() - 1;
}

// Most nodes are the first to use their newest operand, and are listed with it. That saves a visit
// to the table, which in a long trace is far larger than any cache.
NodeId& Graph::place_of(const Node& node) {
  if (const NodeId newest = std::max({node.a, node.b, node.c}); newest != no_node) {
    NodeId& user = first_users_[newest];
    if (user == no_node || same(nodes_[user], node)) return user;
  }
  const auto in_table = [this](const Node& wanted) -> NodeId& {
    const std::size_t mask = table_.size() - 1;
    std::size_t place = hash(wanted) & mask;
    while (table_[place] != no_node && !same(nodes_[table_[place]], wanted)) {
      place = (place + 1) & mask;
    }
    return table_[place];
  };
  if (2 * listed_ >= table_.size()) {
    const auto old = std::exchange(table_, std::vector<NodeId>(4 * table_.size(), no_node));
    for (const NodeId id : old) {
      if (id != no_node) in_table(nodes_[id]) = id;
    }
  }
  NodeId& place = in_table(node);
  listed_ += place == no_node;
  return place;
}

NodeId Graph::add(Node node) {
  if (first_users_.size() <= nodes_.size()) first_users_.resize(2 * nodes_.size() + 128, no_node);
  NodeId& place = place_of(node);
  if (place != no_node) return nodes_[place].folded == no_node ? place : nodes_[place].folded;
  node.varies = node.op == Op::input;
  node.active = node.varies && node.p == 0;
  node.folded = no_node;
  for_each_operand(node, [&](NodeId operand) {
    node.varies |= nodes_[operand].varies;
    node.active |= nodes_[operand].active;
  });
  node.active &= has_derivative(node.op);
  const NodeId id = place = append(node);
  return node.varies || node.op == Op::number ? id : fold_if_constant(id);
}

NodeId Graph::fold_if_constant(NodeId id) {
  const Node node = nodes_[id];
  // Storing a long array costs more than a cheap operation on a block of it.
  const bool cheap = has(node.op, trait::cheap) || node.op == Op::repeat;
  if (unrepeated(id) != id || (cheap && node.size > 4096)) return id;
  const double* values = evaluate(id);
  const NodeId folded = node.size == 1 ? number(*values) : constant(known_[id].array, node.size);
  return nodes_[id].folded = folded;
}

NodeId Graph::number(double value) { return add({.value = value}); }

NodeId Graph::constant(Buffer values, Index size) {
  if (size == 1) return number(*values);
  const Node node{.op = Op::constant,
                  .size = checked_size(size),
                  .p = static_cast<std::int32_t>(constants_.size())};
  constants_.push_back(std::move(values));
  return append(node);
}

NodeId Graph::constant(std::vector<double> values) {
  const auto owner = std::make_shared<std::vector<double>>(std::move(values));
  return constant(Buffer(owner, owner->data()), std::ssize(*owner));
}

NodeId Graph::input(Index slot, Index size) {
  return add({.op = Op::input, .size = checked_size(size), .p = static_cast<std::int32_t>(slot)});
}

void Graph::set_values(NodeId input, Buffer values) {
  known_.resize(nodes_.size());
  known_[input] = {true, size(input) == 1 ? *values : 0, std::move(values)};
}

void Graph::forget_values() {
  known_.clear();
  known_entries_ = 0;
}

const double* Graph::known_values(NodeId id) const {
  const Node& node = nodes_[id];
  if (node.op == Op::number) return &node.value;
  if (node.op == Op::constant) return buffer(node).get();
  return node.size == 1 ? &known_[id].scalar : known_[id].array.get();
}

const double* Graph::evaluate(NodeId id) {
  known_.resize(nodes_.size());
  const auto ready = [this](NodeId node) {
    return known_[node].ready || nodes_[node].op == Op::number || nodes_[node].op == Op::constant;
  };
  // An explicit stack: a traced loop can be a million nodes deep.
  std::vector<NodeId> pending{id};
  while (!pending.empty()) {
    const NodeId next = pending.back();
    const std::size_t waiting = pending.size();
    if (!ready(next)) {
      for_each_operand(nodes_[next], [&](NodeId operand) {
        if (!ready(operand)) pending.push_back(operand);
      });
      if (pending.size() > waiting) continue;
      compute_values(next);
    }
    pending.pop_back();
  }
  return known_values(id);
}

void Graph::compute_values(NodeId id) {
  const Node& node = nodes_[id];
  if (node.op == Op::input) throw std::logic_error("an input has no values outside a trace");
  Known& known = known_[id];
  double* out = &known.scalar;
  if (node.size != 1) {
    known_entries_ = checked_size(known_entries_ + node.size);
    const auto storage = allocate(node.size);
    out = storage.get();
    known.array = storage;
  }
  if (node.op == Op::assemble) {
    std::fill_n(out, node.size, 0.0);
    for (const Part& part : parts(node)) {
      add_part(out, part, known_values(part.node), size(part.node));
    }
  } else {
    const auto values = [&](NodeId operand) {
      return known_values(operand == no_node ? node.a : operand);
    };
    Instruction(*this, id).compute_whole(out, values(node.a), values(node.b), values(node.c));
  }
  known.ready = true;
}

}  // namespace talweg::kernel
