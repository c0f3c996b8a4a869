// Turns a graph into a program.
//
// Each node gets the lowest level at which it can run. A level first runs its scalar and
// whole-array nodes in graph order, and then one fused loop for each array length. An array that is
// only read block by block within its own loop lives in a block-sized temporary; the rest live in
// the arena.
#include <algorithm>
#include <tuple>

#include "chain_builder.hpp"
#include "talweg/kernel/program.hpp"

namespace talweg::kernel {

class Scheduler {
 public:
  Scheduler(Program& program, const Graph& graph, std::span<const NodeId> outputs,
            std::span<const NodeId> rows)
      : program_(program), graph_(graph), rows_(rows) {
    std::vector<NodeId> order = find_needed(outputs, rows);
    for (const NodeId id : order) assign_level(id);
    for (const NodeId id : outputs) facts_[id].stored = true;
    place_rows();

    if (loop_nodes_ > 0) {
      std::sort(order.begin(), order.end(), [this](NodeId x, NodeId y) {
        return std::tie(facts_[x].level, facts_[x].length, x) <
               std::tie(facts_[y].level, facts_[y].length, y);
      });
    }
    program.scalar_steps_.reserve(order.size() - loop_nodes_);
    program.array_steps_.reserve(loop_nodes_ + 2);
    program.stages_.reserve(8);
    program.numbers_.reserve(8);
    program.rows_.reserve(rows.size());
    free_.reserve(loop_nodes_);
    for (auto next = order.begin(); next != order.end();) {
      if (facts_[*next].length == 0) {
        emit_serial(*next++);
        continue;
      }
      const auto end =
          std::find_if(next, order.end(), [&](NodeId id) { return !share_loop(*next, id); });
      emit_loop({next, end});
      next = end;
    }
    if (program.streams_rows_ && program.rows_.empty()) emit_loop({});
    if (!program.streams_rows_) {
      for (const NodeId id : rows) program.rows_.push_back(facts_[id].address);
    }
    for (const NodeId id : outputs) program.outputs_.push_back(facts_[id].address);
    checked_size(program.arena_size_ + program.temporaries_size_ + program.sums_size_);
  }

 private:
  using Stage = Program::Stage;

  static constexpr Index block_rows = Program::block_rows;
  /// Each chunk keeps its own copy of a fused reducer's result.
  static constexpr Index largest_fused_sum = 512;
  static constexpr Index most_chunks = 64, least_chunk_rows = 4 * block_rows;
  static constexpr Index largest_copied_input = 1024;
  static constexpr Index least_chained_rows = 2 * block_rows;
  /// Shorter arrays stay in the second-level cache.
  static constexpr Index least_prefetched_rows = 1 << 15;

  struct Facts {
    std::int32_t level = 0;
    std::int32_t length = 0;  ///< Of its loop; zero outside one.
    NodeId last_reader = no_node;
    bool needed = false, produces = false, stored = false;
    Address address;
  };

  static Index padded(Index size) { return (size + 7) / 8 * 8; }

  /// A sum of products that nothing else needs reads the factors itself, which saves a pass.
  Node as_computed(NodeId id) const {
    Node node = graph_[id];
    if (node.op != Op::fold || node.size != 1 || facts_[node.a].needed) return node;
    const Node& term = graph_[node.a];
    if (term.op == Op::square) {
      node.a = node.b = term.a;
    } else if ((term.op == Op::multiply || term.op == Op::strong_multiply) &&
               graph_.size(term.a) == graph_.size(term.b)) {
      node.a = term.a;
      node.b = term.b;
      node.first_flag = term.op == Op::strong_multiply;
    }
    return node;
  }

  std::vector<NodeId> find_needed(std::span<const NodeId> outputs, std::span<const NodeId> rows) {
    NodeId last = 0;
    for (const auto roots : {outputs, rows}) {
      for (const NodeId id : roots) last = std::max(last, id);
    }
    facts_.resize(last + 1);
    for (const auto roots : {outputs, rows}) {
      for (const NodeId id : roots) facts_[id].needed = true;
    }
    std::vector<NodeId> order;
    order.reserve(last + 1);
    for (NodeId id = last; id >= 0; --id) {
      if (!facts_[id].needed) continue;
      order.push_back(id);
      graph_.for_each_operand(as_computed(id), [&](NodeId read) { facts_[read].needed = true; });
    }
    std::reverse(order.begin(), order.end());
    return order;
  }

  bool share_loop(NodeId x, NodeId y) const {
    return facts_[x].level == facts_[y].level && facts_[x].length == facts_[y].length;
  }

  /// The level from which all of a node can be read.
  std::int32_t complete_at(NodeId id) const { return facts_[id].level + (facts_[id].length > 0); }

  static bool is_view(const Node& node) { return node.op == Op::slice && node.q == 1; }

  void assign_level(NodeId id) {
    const Node node = as_computed(id);
    Facts& facts = facts_[id];
    unsigned streamed = 0;
    if (node.a != no_node && !is_view(node) && (node.size > 1 || !is_elementwise(node.op))) {
      const Instruction instruction(graph_, node);
      facts.produces = instruction.access == Access::produces && node.size > 1;
      if (facts.produces ||
          (instruction.access == Access::reduces && node.size <= largest_fused_sum)) {
        facts.length = static_cast<std::int32_t>(instruction.length);
        streamed = instruction.streamed;
        ++loop_nodes_;
      }
    }
    const auto for_each_read = [&](auto visit) {
      unsigned bit = 1;
      graph_.for_each_operand(node, [&](NodeId operand) {
        visit(operand, (streamed & bit) != 0 && facts_[operand].produces);
        bit <<= 1;
      });
    };
    for_each_read([&](NodeId operand, bool by_block) {
      facts.level = std::max(facts.level, by_block ? facts_[operand].level : complete_at(operand));
    });
    for_each_read([&](NodeId operand, bool by_block) {
      facts_[operand].last_reader = id;
      if (!by_block || !share_loop(id, operand)) facts_[operand].stored = true;
    });
  }

  void place_rows() {
    if (rows_.empty()) return;
    program_.row_count_ = graph_.size(rows_[0]);
    program_.streams_rows_ = program_.row_count_ > block_rows;
    for (const NodeId id : rows_) {
      rows_level_ = std::max(rows_level_, facts_[id].produces ? facts_[id].level : complete_at(id));
    }
    for (const NodeId id : rows_) {
      facts_[id].last_reader = no_node;
      if (!program_.streams_rows_ || facts_[id].level != rows_level_) facts_[id].stored = true;
    }
  }

  Address reserve(Index size) {
    const Index offset = size > 1 ? padded(program_.arena_size_) : program_.arena_size_;
    program_.arena_size_ = checked_size(offset + size);
    return {Program::arena, 0, offset};
  }

  Address external(Buffer constant) {
    program_.externals_.push_back(std::move(constant));
    return {static_cast<std::int32_t>(Program::first_external + program_.externals_.size() - 1)};
  }

  Address read(NodeId id, bool by_block) const {
    Address address = facts_[id].address;
    address.row_mask = by_block && address.base != Program::block_temporaries ? -1 : 0;
    return address;
  }

  void extend_stage(Stage::Kind kind, std::size_t step) {
    auto& stages = program_.stages_;
    if (stages.empty() || stages.back().kind != kind) stages.push_back({kind, step, step});
    ++stages.back().end;
  }

  void add_array_step(const Instruction& instruction, Address out, bool in_loop) {
    const Node& node = instruction.node;
    const auto operand = [&](NodeId id, unsigned bit) {
      return id == no_node ? Address{} : read(id, in_loop && (instruction.streamed & bit));
    };
    const ElementwiseLoop loop =
        is_elementwise(node.op) ? block_loops().elementwise[static_cast<int>(node.op)] : nullptr;
    program_.array_steps_.push_back(
        {instruction, out, operand(node.a, 1), operand(node.b, 2), operand(node.c, 4), loop});
    program_.cost_ += instruction.length * instruction.cost();
  }

  void emit_serial(NodeId id) {
    const Node& node = graph_[id];
    Address& address = facts_[id].address;
    if (node.op == Op::constant) {
      address = external(graph_.buffer(node));
    } else if (node.op == Op::input && node.size > largest_copied_input) {
      address = external(nullptr);
      program_.long_inputs_.emplace_back(address.base, node.p);
    } else if (is_view(node) && (node.size > 1 || facts_[node.a].address.base == Program::arena)) {
      address = facts_[node.a].address;
      address.offset += node.p;
    } else {
      address = reserve(node.size);
      emit_computed(id, node, address);
    }
  }

  void emit_computed(NodeId id, const Node& node, Address address) {
    if (node.op == Op::number) {
      program_.numbers_.emplace_back(address.offset, node.value);
    } else if (node.op == Op::input) {
      program_.copies_.push_back({node.p, address.offset, node.size});
    } else if (is_elementwise(node.op)) {
      const auto slot = [&](NodeId operand) {
        return static_cast<std::int32_t>(operand == no_node ? 0 : facts_[operand].address.offset);
      };
      extend_stage(Stage::scalars, program_.scalar_steps_.size());
      program_.scalar_steps_.push_back(
          {node.op, slot(id), slot(node.a), slot(node.b), slot(node.c)});
      program_.cost_ += 8;
    } else {
      Instruction instruction(graph_, id);
      if (node.op == Op::assemble) {
        instruction.node.p = static_cast<std::int32_t>(program_.parts_.size());
        for (const Part& part : graph_.parts(node)) {
          program_.parts_.push_back({part, graph_.size(part.node), facts_[part.node].address});
        }
      }
      extend_stage(Stage::whole_arrays, program_.array_steps_.size());
      add_array_step(instruction, address, false);
    }
  }

  /// Links fetch the arrays that they read. Returns the others.
  std::vector<Address> plan_fetches(std::size_t first_step, std::size_t first_link) {
    constexpr std::size_t most_streams = 8;
    std::vector<Address> streams;
    const auto add_stream = [&](const Address& address) {
      const auto is_near = [&](const Address& known) {
        return known.base == address.base && std::abs(known.offset - address.offset) < block_rows;
      };
      if (!address.row_mask || address.base < Program::first_external ||
          streams.size() == most_streams || std::ranges::any_of(streams, is_near))
        return false;
      streams.push_back(address);
      return true;
    };
    for (Link& link : std::span(program_.links_).subspan(first_link))
      link.fetches = add_stream(link.operand);
    const auto by_links = std::ssize(streams);
    for (const Program::ArrayStep& step : std::span(program_.array_steps_).subspan(first_step)) {
      for (const Address& address : {step.a, step.b, step.c}) add_stream(address);
    }
    return {streams.begin() + by_links, streams.end()};
  }

  /// Adds the latest step to the chain that starts at step `head`. False if it ends the chain.
  bool extend_chain(ChainBuilder& builder, NodeId id, std::size_t head) {
    const Program::ArrayStep& step = program_.array_steps_.back();
    const auto operand = [&](NodeId source, Address address, unsigned bit) {
      const bool expires =
          address.base == Program::block_temporaries && facts_[source].last_reader == id;
      return ChainBuilder::Operand{source, address, (step.instruction.streamed & bit) != 0,
                                   expires};
    };
    const Node& node = step.instruction.node;
    const std::size_t links = program_.links_.size();
    if (!builder.append(id, node, operand(node.a, step.a, 1), operand(node.b, step.b, 2),
                        step.out)) {
      return false;
    }
    Program::ArrayStep& first = program_.array_steps_[head];
    if (first.chained_steps++ == 0) first.first_link = static_cast<std::uint32_t>(links);
    first.end_link = static_cast<std::uint32_t>(program_.links_.size());
    return true;
  }

  // With no members, this is a loop that only feeds the visitor.
  void emit_loop(std::span<const NodeId> members) {
    Program::Loop loop;
    loop.length = members.empty() ? program_.row_count_ : facts_[members[0]].length;
    loop.feeds_visitor = program_.streams_rows_ && loop.length == program_.row_count_ &&
                         (members.empty() || facts_[members[0]].level == rows_level_);
    const Index even_share = (loop.length + most_chunks - 1) / most_chunks;
    loop.chunk_rows =
        std::max(least_chunk_rows, (even_share + block_rows - 1) / block_rows * block_rows);
    loop.chunks = (loop.length + loop.chunk_rows - 1) / loop.chunk_rows;

    // The extra cache line keeps temporaries from being 4 KB apart, where loads wait for stores.
    const Index spacing = padded(std::min(loop.length, block_rows)) + 8;
    const Index cost_before = program_.cost_;
    const std::size_t begin = program_.array_steps_.size(), first_link = program_.links_.size();
    Index used = 0;
    free_.clear();
    const bool chains = loop.length >= least_chained_rows && chain_runner().run;
    ChainBuilder builder(program_.links_);
    std::size_t head = begin;
    for (const NodeId id : members) {
      Facts& facts = facts_[id];
      Address out;
      if (!facts.produces) {
        facts.address = reserve(graph_.size(id));
        out = {Program::chunk_sums, 0, loop.sums};
        loop.totals.push_back({loop.sums, facts.address.offset, graph_.size(id)});
        loop.sums += graph_.size(id);
      } else {
        if (!facts.stored && free_.empty()) free_.push_back(std::exchange(used, used + spacing));
        facts.address = facts.stored ? reserve(loop.length)
                                     : Address{Program::block_temporaries, 0, free_.back()};
        if (!facts.stored) free_.pop_back();
        out = read(id, true);
      }
      const Node node = as_computed(id);
      add_array_step(Instruction(graph_, node), out, true);
      if (chains && !extend_chain(builder, id, head)) head = program_.array_steps_.size();
      graph_.for_each_operand(node, [&](NodeId operand) {
        Facts& source = facts_[operand];
        if (source.address.base != Program::block_temporaries || source.last_reader != id) return;
        free_.push_back(source.address.offset);
        source.last_reader = no_node;
      });
    }
    loop.cost = program_.cost_ - cost_before;
    if (loop.length >= least_prefetched_rows) loop.streams = plan_fetches(begin, first_link);
    if (loop.feeds_visitor) {
      for (const NodeId id : rows_) program_.rows_.push_back(read(id, true));
      loop.cost += loop.length * std::ssize(rows_) * std::ssize(rows_) / 2;
    }
    loop.sums = padded(loop.sums);
    program_.temporaries_size_ = std::max(program_.temporaries_size_, used);
    program_.sums_size_ = std::max(program_.sums_size_, loop.sums * loop.chunks);
    program_.stages_.push_back(
        {Stage::loop, begin, program_.array_steps_.size(), program_.loops_.size()});
    program_.loops_.push_back(std::move(loop));
  }

  Program& program_;
  const Graph& graph_;
  std::span<const NodeId> rows_;
  std::vector<Facts> facts_;
  std::vector<Index> free_;
  std::size_t loop_nodes_ = 0;
  std::int32_t rows_level_ = 0;
};

Program::Program(const Graph& graph, std::span<const NodeId> outputs,
                 std::span<const NodeId> rows) {
  Scheduler(*this, graph, outputs, rows);
}

}  // namespace talweg::kernel
