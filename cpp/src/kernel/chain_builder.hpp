// Translates the steps of a loop into links, as the scheduler emits them.
#pragma once

#include <optional>
#include <vector>

#include "talweg/kernel/chain.hpp"
#include "talweg/kernel/instruction.hpp"

namespace talweg::kernel {

class ChainBuilder {
 public:
  struct Operand {
    NodeId id;
    Address address;
    bool is_array;
    /// Whether nothing reads it after this step.
    bool expires;
  };

  explicit ChainBuilder(std::vector<Link>& links) : links_(links) {}

  /// Appends the links that compute `node`. False if there are none for it, which ends the chain.
  bool append(NodeId id, const Node& node, Operand a, Operand b, Address out);

 private:
  void hold(const Operand& operand, bool read_again);

  std::vector<Link>& links_;
  NodeId held_ = no_node;
  /// The link that stores the held node, if this chain computed it and has not read that copy.
  std::optional<std::size_t> store_;
};

}  // namespace talweg::kernel
