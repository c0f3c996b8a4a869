#pragma once

#include "talweg/kernel/graph.hpp"

namespace talweg::kernel {

/// The variables from `first` to `last`; none if last < first.
struct Window {
  std::int32_t first, last;
};

/// For each entry of `output`, a window that holds all the variables it has a derivative by. That
/// captures banded and block-diagonal Jacobians in one cheap pass.
std::vector<Window> dependence_windows(const Graph& graph, NodeId output, Index variables);

}  // namespace talweg::kernel
