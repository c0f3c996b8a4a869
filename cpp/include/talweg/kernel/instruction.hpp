// Computes one node, whole or a block of rows at a time.
#pragma once

#include "talweg/kernel/graph.hpp"

namespace talweg::kernel {

enum class Access : std::uint8_t {
  whole,     ///< Needs all of its operands at once.
  produces,  ///< Can give any block of its rows.
  reduces,   ///< Can add the share of any block of rows to its result, which starts at zero.
};

/// A node, with what it needs to know of its operands.
struct Instruction {
  /// Beyond the graph's nodes, a fold of size 1 may have two operands, whose products it sums:
  /// strong ones if `first_flag`.
  Instruction(const Graph& graph, const Node& computed);
  Instruction(const Graph& graph, NodeId id) : Instruction(graph, graph[id]) {}

  /// Operands that are `streamed`, and the result of a producer, point at row `first`; the others
  /// point at their start. An assembly is not computed here, but by add_part.
  void compute(double* out, const double* a, const double* b, const double* c, Index first,
               Index count) const;
  void compute_whole(double* out, const double* a, const double* b, const double* c) const;

  /// A rough cost of one row, in additions.
  Index cost() const;

  Node node;
  Access access = Access::whole;
  /// Bit k says that operand k is read a block at a time.
  unsigned streamed = 0;
  /// The rows that a producer or reducer runs over.
  Index length, a_size;
};

void add_part(double* out, const Part& part, const double* values, Index count);

double scalar_value(Op op, double a, double b, double c);

/// solve, cholesky, slogdet or eigh.
void compute_factorization(const Node& node, double* out, const double* a, const double* b);

}  // namespace talweg::kernel
