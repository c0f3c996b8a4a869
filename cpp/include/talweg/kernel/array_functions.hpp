// The primitives on traced arrays, from which the rest of NumPy is composed.
#pragma once

#include <optional>
#include <utility>

#include "talweg/kernel/array.hpp"

namespace talweg::kernel {

TracedArray apply(Graph& graph, Op op, std::span<const TracedArray> operands);
/// By add, multiply, maximum or minimum.
TracedArray reduce(Graph& graph, Op op, const TracedArray& a, std::optional<int> axis);
TracedArray matmul(Graph& graph, const TracedArray& a, const TracedArray& b);
/// cumsum or argsort, along the last axis.
TracedArray along_rows(Graph& graph, Op op, const TracedArray& a);
TracedArray take(Graph& graph, const TracedArray& a, const TracedArray& indices);
TracedArray scatter_add(Graph& graph, const TracedArray& a, const TracedArray& indices, Index size);
TracedArray search_sorted(Graph& graph, const TracedArray& table, const TracedArray& a, bool right);

TracedArray solve(Graph& graph, const TracedArray& a, const TracedArray& b);
TracedArray cholesky(Graph& graph, const TracedArray& a);
std::pair<TracedArray, TracedArray> slogdet(Graph& graph, const TracedArray& a);
std::pair<TracedArray, TracedArray> eigh(Graph& graph, const TracedArray& a);

}  // namespace talweg::kernel
