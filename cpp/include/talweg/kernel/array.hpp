// Arrays with NumPy's shapes, views and assignment, over the flat nodes of a graph. Misuse throws
// std::invalid_argument or std::out_of_range.
#pragma once

#include <algorithm>
#include <string>

#include "talweg/kernel/graph.hpp"

namespace talweg::kernel {

/// What the doubles of an array stand for, in the order of promotion.
enum class Kind : std::uint8_t { boolean, integer, real };

struct Shape {
  static constexpr int most_axes = 8;

  Shape() = default;
  Shape(std::initializer_list<Index> list) {
    for (const Index extent : list) append(extent);
  }

  void append(Index extent);
  Index size() const;
  Index operator[](int axis) const { return extents[axis]; }
  std::span<const Index> list() const { return {extents, static_cast<std::size_t>(rank)}; }
  bool operator==(const Shape& other) const { return std::ranges::equal(list(), other.list()); }
  std::string text() const;

  int rank = 0;
  Index extents[most_axes] = {};
};

Shape broadcast(const Shape& a, const Shape& b);

/// Where the entries of a view lie in its storage.
struct Layout {
  static Layout row_major(const Shape& shape);

  void append(Index extent, Index stride);
  bool is_row_major() const;
  Layout broadcast_to(const Shape& wanted) const;
  Layout permuted(std::span<const int> axes) const;
  Layout reversed() const;
  /// The place of each entry, in row-major order.
  std::vector<Index> places() const;

  Shape shape;
  Index offset = 0;
  Index strides[Shape::most_axes] = {};
};

/// A copy is another view of the same storage. An array without axes has none, and never changes.
class TracedArray {
 public:
  TracedArray(NodeId node, const Shape& shape, Kind kind);

  /// A new array with the parts, which have one shape, along its first axis.
  static TracedArray stack(Graph& graph, std::span<const TracedArray> parts);

  Kind kind() const { return kind_; }
  const Shape& shape() const { return layout_.shape; }
  const Layout& layout() const { return layout_; }
  int rank() const { return layout_.shape.rank; }
  Index size() const { return layout_.shape.size(); }

  /// The entries in row-major order.
  NodeId read(Graph& graph) const;
  /// Broadcast to `shape`, except that a single entry stays single.
  NodeId read_as(Graph& graph, const Shape& shape) const;
  void write(Graph& graph, const TracedArray& value) const;

  /// `layout` and `places` refer to the same storage as layout().
  TracedArray view(Graph& graph, const Layout& layout) const;
  TracedArray read_at(Graph& graph, const std::vector<Index>& places, const Shape& shape) const;
  void write_at(Graph& graph, const std::vector<Index>& places, const Shape& shape,
                const TracedArray& value) const;

  TracedArray reshaped(Graph& graph, const Shape& shape) const;
  TracedArray copy(Graph& graph) const { return {read(graph), shape(), kind_}; }
  TracedArray cast(Graph& graph, Kind kind) const;

 private:
  class Storage;

  NodeId assignable(Graph& graph, const TracedArray& value, const Shape& shape) const;

  Layout layout_;
  Kind kind_;
  NodeId scalar_ = no_node;
  std::shared_ptr<Storage> storage_;
};

}  // namespace talweg::kernel
