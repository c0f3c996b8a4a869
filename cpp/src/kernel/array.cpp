#include "talweg/kernel/array.hpp"

#include <unordered_map>

namespace talweg::kernel {

/// One entry of a node.
struct Cell {
  NodeId node;
  std::int32_t entry;
};

namespace {

NodeId gather_places(Graph& graph, NodeId whole, const std::vector<Index>& places) {
  return graph.gather(whole, std::vector<double>(places.begin(), places.end()));
}

// A slice or a repeat where the layout allows, since those need no table of indices.
NodeId select(Graph& graph, NodeId whole, const Layout& layout) {
  const Index size = layout.shape.size();
  if (size == 0 || layout.is_row_major()) return graph.slice(whole, layout.offset, 1, size);
  Layout core{{}, layout.offset};
  for (int axis = 0; axis < layout.shape.rank; ++axis) {
    const Index extent = layout.shape[axis], stride = layout.strides[axis];
    const int last = core.shape.rank - 1;
    if (extent == 1 || (last < 0 && stride == 0)) continue;
    if (last >= 0 && core.strides[last] == stride * extent) {
      core.shape.extents[last] *= extent;
      core.strides[last] = stride;
    } else {
      core.append(extent, stride);
    }
  }
  const bool ends_in_run = core.shape.rank > 0 && core.strides[core.shape.rank - 1] == 0;
  const Index run = ends_in_run ? core.shape[--core.shape.rank] : 1;
  const NodeId distinct = core.shape.rank <= 1
                              ? graph.slice(whole, core.offset, core.strides[0], core.shape.size())
                              : gather_places(graph, whole, core.places());
  return graph.repeat(distinct, run, size);
}

// Joins slices, or gathers when a mask has interleaved a few long nodes.
NodeId join_cells(Graph& graph, const std::vector<Cell>& cells) {
  if (std::ranges::all_of(cells, [&](Cell cell) { return graph[cell.node].op == Op::number; })) {
    std::vector<double> numbers;
    for (const Cell cell : cells) numbers.push_back(graph[cell.node].value);
    return graph.constant(std::move(numbers));
  }
  std::vector<std::size_t> starts;
  for (std::size_t i = 0; i < cells.size(); ++i) {
    const bool continues = i > 0 && cells[i].node == cells[i - 1].node &&
                           (i == starts.back() + 1 || cells[i].entry - cells[i - 1].entry ==
                                                          cells[i - 1].entry - cells[i - 2].entry);
    if (!continues) starts.push_back(i);
  }
  std::vector<NodeId> pieces;
  if (starts.size() > 16) {
    std::unordered_map<NodeId, Index> offsets;
    Index total = 0;
    for (std::size_t k = 0; k < starts.size() && 4 * pieces.size() < starts.size(); ++k) {
      const NodeId node = cells[starts[k]].node;
      if (!offsets.emplace(node, total).second) continue;
      pieces.push_back(node);
      total += graph.size(node);
    }
    if (4 * pieces.size() < starts.size() && total <= 8 * std::ssize(cells)) {
      std::vector<double> indices;
      for (const Cell cell : cells) indices.push_back(double(offsets[cell.node] + cell.entry));
      return graph.gather(graph.join(pieces), std::move(indices));
    }
    pieces.clear();
  }
  starts.push_back(cells.size());
  for (std::size_t k = 0; k + 1 < starts.size(); ++k) {
    const Cell first = cells[starts[k]];
    const Index length = starts[k + 1] - starts[k];
    const Index stride = length > 1 ? cells[starts[k] + 1].entry - first.entry : 1;
    pieces.push_back(graph.slice(first.node, first.entry, stride, length));
  }
  return graph.join(pieces);
}

}  // namespace

// Holds one node until part of it is assigned to, and then a cell per entry, so that a loop that
// reads and writes single entries is traced in linear time.
class TracedArray::Storage {
 public:
  Storage(NodeId whole, Index size) : whole_(whole), size_(size) {}
  explicit Storage(std::vector<Cell> cells) : size_(std::ssize(cells)), cells_(std::move(cells)) {}

  bool is_covered_by(const Layout& layout) const {
    return layout.shape.size() == size_ && layout.is_row_major();
  }

  NodeId entry(Graph& graph, Index place) const {
    const Cell cell = cells_.empty() ? Cell{whole_, std::int32_t(place)} : cells_[place];
    return graph.slice(cell.node, cell.entry, 1, 1);
  }

  NodeId read(Graph& graph, const Layout& layout) {
    if (whole_ == no_node && is_covered_by(layout)) whole_ = join_cells(graph, cells_);
    return whole_ == no_node ? read(graph, layout.places()) : select(graph, whole_, layout);
  }

  NodeId read(Graph& graph, const std::vector<Index>& places) const {
    if (whole_ != no_node) return gather_places(graph, whole_, places);
    std::vector<Cell> chosen;
    chosen.reserve(places.size());
    for (const Index place : places) chosen.push_back(cells_[place]);
    return join_cells(graph, chosen);
  }

  void replace(NodeId whole) {
    whole_ = whole;
    cells_.clear();
  }

  void write(const Graph& graph, std::span<const Index> places, NodeId value) {
    if (places.empty()) return;
    if (cells_.empty()) {
      cells_.reserve(size_);
      for (Index i = 0; i < size_; ++i) cells_.push_back(cell(graph, whole_, i));
    }
    for (Index i = 0; i < std::ssize(places); ++i) cells_[places[i]] = cell(graph, value, i);
    whole_ = no_node;
  }

 private:
  static Cell cell(const Graph& graph, NodeId node, Index entry) {
    node = graph.unrepeated(node);
    return {node, graph.size(node) == 1 ? 0 : std::int32_t(entry)};
  }

  NodeId whole_ = no_node;
  Index size_;
  std::vector<Cell> cells_;
};

TracedArray::TracedArray(NodeId node, const Shape& shape, Kind kind)
    : layout_(Layout::row_major(shape)), kind_(kind), scalar_(node) {
  if (shape.rank > 0) storage_ = std::make_shared<Storage>(node, shape.size());
}

TracedArray TracedArray::stack(Graph& graph, std::span<const TracedArray> parts) {
  if (parts.empty()) return {graph.constant({}), {0}, Kind::real};
  Shape shape{std::ssize(parts)};
  for (const Index extent : parts[0].shape().list()) shape.append(extent);
  Kind kind = Kind::boolean;
  std::vector<NodeId> nodes;
  nodes.reserve(parts.size());
  for (const TracedArray& part : parts) {
    if (part.shape() != parts[0].shape()) {
      throw std::invalid_argument("the entries of a sequence differ in shape");
    }
    kind = std::max(kind, part.kind());
    nodes.push_back(part.read(graph));
  }
  if (shape.rank > 1) return {graph.join(nodes), shape, kind};
  std::vector<Cell> cells;
  cells.reserve(nodes.size());
  for (const NodeId node : nodes) cells.push_back({node, 0});
  TracedArray stacked(no_node, shape, kind);
  *stacked.storage_ = Storage(std::move(cells));
  return stacked;
}

NodeId TracedArray::read(Graph& graph) const {
  return storage_ ? storage_->read(graph, layout_) : scalar_;
}

NodeId TracedArray::read_as(Graph& graph, const Shape& wanted) const {
  if (!storage_) return scalar_;
  if (shape() == wanted) return read(graph);
  const Layout spread = Layout::row_major(shape()).broadcast_to(wanted);
  return size() == 1 ? read(graph) : select(graph, read(graph), spread);
}

NodeId TracedArray::assignable(Graph& graph, const TracedArray& value, const Shape& shape) const {
  if (!storage_) throw std::invalid_argument("a scalar does not support item assignment");
  return value.kind_ <= kind_ ? value.read_as(graph, shape)
                              : value.cast(graph, kind_).read_as(graph, shape);
}

void TracedArray::write(Graph& graph, const TracedArray& value) const {
  const NodeId node = assignable(graph, value, shape());
  if (storage_->is_covered_by(layout_)) return storage_->replace(graph.repeat(node, 1, size()));
  storage_->write(graph, layout_.places(), node);
}

void TracedArray::write_at(Graph& graph, const std::vector<Index>& places, const Shape& shape,
                           const TracedArray& value) const {
  const NodeId node = assignable(graph, value, shape);
  storage_->write(graph, places, node);
}

TracedArray TracedArray::view(Graph& graph, const Layout& layout) const {
  if (!storage_) return {graph.repeat(scalar_, 1, layout.shape.size()), layout.shape, kind_};
  if (layout.shape.rank == 0) return {storage_->entry(graph, layout.offset), {}, kind_};
  TracedArray other = *this;
  other.layout_ = layout;
  return other;
}

TracedArray TracedArray::read_at(Graph& graph, const std::vector<Index>& places,
                                 const Shape& shape) const {
  return {storage_ ? storage_->read(graph, places) : graph.repeat(scalar_, 1, shape.size()), shape,
          kind_};
}

TracedArray TracedArray::reshaped(Graph& graph, const Shape& wanted) const {
  if (wanted.size() != size()) {
    throw std::invalid_argument("cannot reshape array of shape " + shape().text() + " into shape " +
                                wanted.text());
  }
  // NumPy gives a view whenever the entries are evenly spaced.
  Layout layout = Layout::row_major(wanted);
  layout.offset = layout_.offset;
  if (rank() == 1) {
    for (Index& stride : layout.strides) stride *= layout_.strides[0];
  } else if (!layout_.is_row_major()) {
    return {read(graph), wanted, kind_};
  }
  return view(graph, layout);
}

TracedArray TracedArray::cast(Graph& graph, Kind kind) const {
  NodeId node = read(graph);
  if (kind < kind_) {
    node = kind == Kind::boolean ? graph.apply(Op::not_equal, node, graph.number(0))
                                 : graph.apply(Op::trunc, node);
  }
  return {node, shape(), kind};
}

}  // namespace talweg::kernel
