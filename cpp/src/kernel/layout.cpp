#include "talweg/kernel/array.hpp"

namespace talweg::kernel {

void Shape::append(Index extent) {
  if (rank == most_axes) throw TooLarge("it makes an array of more than 8 dimensions");
  if (extent < 0) throw std::invalid_argument("negative dimensions are not allowed");
  checked_size(size() * checked_size(extent));
  extents[rank++] = extent;
}

Index Shape::size() const {
  Index entries = 1;
  for (const Index extent : list()) entries *= extent;
  return entries;
}

std::string Shape::text() const {
  std::string joined;
  for (const Index extent : list()) joined += (joined.empty() ? "" : ", ") + std::to_string(extent);
  return '(' + joined + (rank == 1 ? ",)" : ")");
}

Shape broadcast(const Shape& a, const Shape& b) {
  if (b.rank == 0 || a == b) return a;
  if (a.rank == 0) return b;
  Shape both;
  for (int from_end = std::max(a.rank, b.rank); from_end > 0; --from_end) {
    const Index x = from_end <= a.rank ? a[a.rank - from_end] : 1;
    const Index y = from_end <= b.rank ? b[b.rank - from_end] : 1;
    if (x != y && x != 1 && y != 1) {
      throw std::invalid_argument("operands could not be broadcast together with shapes " +
                                  a.text() + " " + b.text());
    }
    both.append(x == 1 ? y : x);
  }
  return both;
}

Layout Layout::row_major(const Shape& shape) {
  Layout layout{shape};
  Index stride = 1;
  for (int axis = shape.rank - 1; axis >= 0; --axis) {
    layout.strides[axis] = stride;
    stride *= shape[axis];
  }
  return layout;
}

void Layout::append(Index extent, Index stride) {
  shape.append(extent);
  strides[shape.rank - 1] = stride;
}

bool Layout::is_row_major() const {
  Index stride = 1;
  for (int axis = shape.rank - 1; axis >= 0; --axis) {
    if (shape[axis] != 1 && strides[axis] != stride) return false;
    stride *= shape[axis];
  }
  return true;
}

Layout Layout::broadcast_to(const Shape& wanted) const {
  Layout layout{wanted, offset};
  for (int axis = 0; axis < shape.rank; ++axis) {
    const int target = axis + wanted.rank - shape.rank;
    if (shape[axis] == 1) continue;
    if (target < 0 || wanted[target] != shape[axis]) {
      throw std::invalid_argument("could not broadcast input array from shape " + shape.text() +
                                  " into shape " + wanted.text());
    }
    layout.strides[target] = strides[axis];
  }
  return layout;
}

Layout Layout::permuted(std::span<const int> axes) const {
  Layout layout{{}, offset};
  unsigned seen = 0;
  for (int axis : axes) {
    if (axis < 0) axis += shape.rank;
    if (axis < 0 || axis >= shape.rank || (seen >> axis & 1)) break;
    seen |= 1u << axis;
    layout.append(shape[axis], strides[axis]);
  }
  if (layout.shape.rank != shape.rank || std::ssize(axes) != shape.rank) {
    throw std::invalid_argument("axes don't match array");
  }
  return layout;
}

Layout Layout::reversed() const {
  Layout layout{{}, offset};
  for (int axis = shape.rank - 1; axis >= 0; --axis) layout.append(shape[axis], strides[axis]);
  return layout;
}

std::vector<Index> Layout::places() const {
  std::vector<Index> all(shape.size(), offset);
  if (all.empty()) return all;
  Index filled = 1;
  for (int axis = shape.rank - 1; axis >= 0; filled *= shape[axis--]) {
    for (Index i = filled; i < filled * shape[axis]; ++i) all[i] = all[i - filled] + strides[axis];
  }
  return all;
}

}  // namespace talweg::kernel
