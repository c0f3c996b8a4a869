// Part of a graph, scheduled and given memory. Scalar code runs on a register machine. Array code
// of one length is fused into a loop over blocks that stay in the first-level cache.
#pragma once

#include "talweg/core/function.hpp"
#include "talweg/kernel/chain.hpp"
#include "talweg/kernel/instruction.hpp"
#include "talweg/kernel/loops.hpp"

namespace talweg::kernel {

/// Immutable and independent of its graph, so threads may share it.
class Program {
 public:
  /// `outputs` can be read from the machine after a run. `rows` have one size, and go to the run's
  /// visitor as values and then Jacobian columns, without being stored if they are long.
  Program(const Graph& graph, std::span<const NodeId> outputs, std::span<const NodeId> rows = {});

 private:
  friend class Machine;
  friend class Scheduler;

  enum Base : std::int32_t { arena, block_temporaries, chunk_sums, first_external };

  struct ScalarStep {
    Op op;
    std::int32_t out, a, b, c;
  };

  struct PlacedPart {
    Part part;
    Index size;
    Address values;
  };

  struct ArrayStep {
    Instruction instruction;
    Address out, a, b, c;
    /// For an elementwise step: its loop, looked up beforehand.
    ElementwiseLoop loop;
    /// On a whole block, these links stand in for this many steps, from this one on.
    std::uint32_t chained_steps = 0, first_link = 0, end_link = 0;
  };

  /// Where a reducer's total goes, from its place among each chunk's sums.
  struct Total {
    Index from, to, size;
  };

  struct Loop {
    Index length = 0, chunk_rows = 0, chunks = 0, sums = 0, cost = 0;
    std::vector<Total> totals;
    /// The arrays that a long loop reads from memory, block by block.
    std::vector<Address> streams;
    bool feeds_visitor = false;
  };

  struct Stage {
    enum Kind { scalars, whole_arrays, loop } kind;
    std::size_t begin, end;
    std::size_t loop_index = 0;
  };

  /// A small input that is copied to the arena, where the register machine can reach it.
  struct Copy {
    Index slot, offset, size;
  };

  static constexpr Index block_rows = 256;
  static_assert(block_rows % ChainRunner::widest_tile == 0);

  std::vector<Stage> stages_;
  std::vector<ScalarStep> scalar_steps_;
  std::vector<ArrayStep> array_steps_;
  std::vector<Link> links_;
  std::vector<PlacedPart> parts_;
  std::vector<Loop> loops_;
  std::vector<std::pair<Index, double>> numbers_;
  std::vector<Copy> copies_;
  /// The bases from first_external on: constants, and null for the inputs that are not copied.
  std::vector<Buffer> externals_;
  /// Those inputs' bases and slots.
  std::vector<std::pair<Index, Index>> long_inputs_;
  std::vector<Address> outputs_, rows_;
  Index row_count_ = 0, arena_size_ = 0, temporaries_size_ = 0, sums_size_ = 0, cost_ = 0;
  bool streams_rows_ = false;
};

/// The memory to run a program in. After the first run it allocates nothing.
class Machine {
 public:
  explicit Machine(const Program& program);

  /// `inputs` has a pointer for each slot that the program reads.
  void run(const double* const* inputs, RowVisitor* visitor = nullptr);
  const double* output(std::size_t index) const;

 private:
  struct Worker {
    std::shared_ptr<double> temporaries;
    std::vector<const double*> rows;
    std::vector<double*> bases;
  };

  void add_workers(int count);
  void run_scalars(const Program::Stage& stage);
  void run_whole(const Program::ArrayStep& step);
  void run_loop(const Program::Stage& stage, RowVisitor* visitor);
  void run_chunk(const Program::Stage& stage, Index chunk, Worker& worker, RowVisitor* visitor);
  double* at(const Address& address) const { return bases_[address.base] + address.offset; }

  const Program& program_;
  std::shared_ptr<double> memory_;
  std::vector<double*> bases_;
  std::vector<Worker> workers_;
};

}  // namespace talweg::kernel
