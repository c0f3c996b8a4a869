// A computation on flat arrays of doubles. Shapes belong to the tracer; here a matrix is its rows
// one after another. Equal nodes are merged and constants are folded as the graph is built, and a
// node's operands always come before it.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <stdexcept>
#include <utility>
#include <vector>

#include "talweg/kernel/operations.hpp"

namespace talweg::kernel {

using Index = std::ptrdiff_t;
using NodeId = std::int32_t;
inline constexpr NodeId no_node = -1;

inline constexpr Index most_traced_nodes = 4'000'000;
/// Leaves room for the derivatives of the largest trace.
inline constexpr Index most_nodes = 8 * most_traced_nodes;
/// The entries of one array, and of all that one program stores.
inline constexpr Index most_entries = Index{1} << 29;

/// Thrown past the limits above, before the memory is taken.
struct TooLarge : std::length_error {
  using std::length_error::length_error;
};

// What the structural operations make of their operands a and b and their parameters p and q:
//   number        `value`
//   constant      the graph's constant p
//   input         input slot p; slot 0 is the variable
//   assemble      zeros, plus the q parts that start at the graph's part p
//   slice         a[p + q i]
//   repeat        a[(i / p) % size of a]
//   fold          the transpose of repeat: out[(i / p) % size] += a[i]
//   gather        a[b[i]], with the indices clamped
//   scatter       the transpose of gather: out[b[i]] += a[i]
//   cumsum        running sums of rows of length p; backwards if `first_flag`
//   matmul        (p by q) times (q by size / p); the flags say that a or b is stored transposed
//   argmax        the flat index of the largest of each row of length p; the least if `first_flag`
//   argsort       the order within each row of length p
//   searchsorted  where b belongs in the sorted a; to the right of its equals if `first_flag`
//   solve         a \ b for a of p by p; with a transposed if `first_flag`
//   cholesky      the lower factor of the symmetric a of p by p
//   slogdet       the sign and the logarithm of the determinant
//   eigh          the p eigenvalues of the symmetric a, then the matrix of eigenvectors
struct Node {
  Op op = Op::number;
  bool first_flag = false, second_flag = false;
  std::int32_t size = 1;
  NodeId a = no_node, b = no_node, c = no_node;
  std::int32_t p = 0, q = 0;
  double value = 0;

  // The graph fills in the rest.
  bool varies = false;  ///< Depends on some input.
  bool active = false;  ///< Has a derivative by the variable.
  NodeId folded = no_node;
};

/// out[offset + stride i] += node[i]
struct Part {
  NodeId node;
  std::int32_t offset, stride;
};

using Buffer = std::shared_ptr<const double>;

class Graph {
 public:
  Graph();

  const Node& operator[](NodeId id) const { return nodes_[id]; }
  NodeId count() const { return static_cast<NodeId>(nodes_.size()); }
  Index size(NodeId id) const { return nodes_[id].size; }
  const Buffer& buffer(const Node& constant) const { return constants_[constant.p]; }
  std::span<const Part> parts(const Node& assembly) const {
    return {parts_.data() + assembly.p, static_cast<std::size_t>(assembly.q)};
  }

  template <class Visit>
  void for_each_operand(const Node& node, Visit visit) const {
    if (node.op == Op::assemble) {
      for (const Part& part : parts(node)) visit(part.node);
    }
    if (node.a != no_node) visit(node.a);
    if (node.b != no_node) visit(node.b);
    if (node.c != no_node) visit(node.c);
  }

  /// The nodes that `roots` depend on, themselves included, in order.
  std::vector<NodeId> reachable(std::span<const NodeId> roots) const;

  /// The scalar that an array repeats, or the node itself.
  NodeId unrepeated(NodeId id) const;
  /// Whether every entry is known to equal `value`.
  bool is_number(NodeId id, double value) const;

  NodeId number(double value);
  NodeId filled(double value, Index size) { return repeat(number(value), 1, size); }
  NodeId constant(Buffer values, Index size);
  NodeId constant(std::vector<double> values);
  NodeId input(Index slot, Index size);
  /// Operands have one size, or size 1. The condition of `where` must be 0 or 1.
  NodeId apply(Op op, NodeId a, NodeId b = no_node, NodeId c = no_node);
  NodeId assemble(std::vector<Part> parts, Index size);
  NodeId join(std::span<const NodeId> pieces);
  NodeId slice(NodeId a, Index offset, Index stride, Index size);
  NodeId repeat(NodeId a, Index run, Index size);
  NodeId fold(NodeId a, Index run, Index size);
  NodeId sum(NodeId a) { return fold(a, 1, 1); }
  NodeId gather(NodeId a, NodeId indices);
  NodeId gather(NodeId a, std::vector<double> indices);
  NodeId scatter(NodeId a, NodeId indices, Index size);
  NodeId matmul(NodeId a, bool a_transposed, NodeId b, bool b_transposed, Index rows, Index inner,
                Index columns);
  /// Any other structural operation, with `width` as its parameter p.
  NodeId structural(Op op, Index size, NodeId a, NodeId b, Index width, bool flag = false);
  /// Adds a well-formed node as it is, but for merging and folding.
  NodeId add(Node node);

  /// The values of an input at the traced point, for `evaluate`.
  void set_values(NodeId input, Buffer values);
  /// A node's values at the traced point. Nothing is computed until it is asked for here, so a
  /// trace without branches never touches the data. Valid until the graph next changes.
  const double* evaluate(NodeId id);
  void forget_values();

 private:
  NodeId append(const Node& node);
  NodeId simplified(Op op, NodeId a, NodeId b, NodeId c);
  NodeId constant_power(NodeId base, double exponent);
  /// Where the node is listed, or else an empty place for it.
  NodeId& place_of(const Node& node);
  NodeId fold_if_constant(NodeId id);
  const double* known_values(NodeId id) const;
  void compute_values(NodeId id);

  struct Known {
    bool ready = false;
    double scalar = 0;
    Buffer array;
  };

  std::vector<Node> nodes_;
  std::vector<Part> parts_;
  std::vector<Buffer> constants_;
  /// For merging equal nodes. The table uses open addressing, and holds `listed_` of them.
  std::vector<NodeId> first_users_, table_;
  std::size_t listed_ = 0;
  std::vector<Known> known_;
  Index known_entries_ = 0;
};

/// Throws TooLarge past most_entries.
std::int32_t checked_size(Index size);

/// Uninitialized storage that starts on a cache line.
std::shared_ptr<double> allocate(Index size);

/// What one run of a function computed.
struct Recording {
  Graph graph;
  /// The variable's size, then each data input's.
  std::vector<Index> input_sizes;
  NodeId value = no_node;
  std::vector<Index> shape;
  /// The gradient or row-major Jacobian that the function itself returned, if any.
  NodeId derivative = no_node;
  /// Nonzero where the function takes the path that was recorded.
  NodeId guard = no_node;
};

}  // namespace talweg::kernel
