#include <algorithm>

#include "../core/prefetch.hpp"
#include "talweg/core/interrupt.hpp"
#include "talweg/core/thread_pool.hpp"
#include "talweg/kernel/program.hpp"

namespace talweg::kernel {
namespace {

// In Instruction::cost's units, of which a core does some ten per nanosecond.
constexpr Index least_threaded_cost = 300'000, least_polled_cost = 1'000'000;

}  // namespace

Machine::Machine(const Program& program) : program_(program) {
  const Index arena = (program.arena_size_ + 8) / 8 * 8;
  memory_ = allocate(arena + program.sums_size_);
  bases_.reserve(Program::first_external + program.externals_.size());
  bases_ = {memory_.get(), nullptr, memory_.get() + arena};
  // Externals are only ever read.
  for (const Buffer& external : program.externals_) {
    bases_.push_back(const_cast<double*>(external.get()));
  }
  bases_[Program::arena][0] = 0;  // Stands in for the operands that an operation does not have.
  for (const auto& [offset, value] : program.numbers_) bases_[Program::arena][offset] = value;
  add_workers(1);
}

void Machine::add_workers(int count) {
  while (std::ssize(workers_) < count) {
    workers_.push_back({program_.temporaries_size_ ? allocate(program_.temporaries_size_) : nullptr,
                        std::vector<const double*>(program_.rows_.size()), bases_});
  }
}

const double* Machine::output(std::size_t index) const { return at(program_.outputs_[index]); }

void Machine::run(const double* const* inputs, RowVisitor* visitor) {
  for (const auto& [slot, offset, size] : program_.copies_) {
    std::copy_n(inputs[slot], size, bases_[Program::arena] + offset);
  }
  for (const auto& [base, slot] : program_.long_inputs_) {
    bases_[base] = const_cast<double*>(inputs[slot]);
    for (Worker& worker : workers_) worker.bases[base] = bases_[base];
  }
  for (const Program::Stage& stage : program_.stages_) {
    if (program_.cost_ >= least_polled_cost) poll_interrupt();
    if (stage.kind == Program::Stage::scalars) {
      run_scalars(stage);
    } else if (stage.kind == Program::Stage::loop) {
      run_loop(stage, visitor);
    } else {
      for (std::size_t k = stage.begin; k < stage.end; ++k) run_whole(program_.array_steps_[k]);
    }
  }
  if (visitor && !program_.streams_rows_) {
    std::vector<const double*>& rows = workers_[0].rows;
    for (std::size_t k = 0; k < rows.size(); ++k) rows[k] = at(program_.rows_[k]);
    visitor->begin(1);
    visitor->add(0, {0, program_.row_count_, rows[0], rows.size() > 1 ? &rows[1] : nullptr});
  }
}

void Machine::run_scalars(const Program::Stage& stage) {
  double* const r = bases_[Program::arena];
  const Program::ScalarStep* const steps = program_.scalar_steps_.data();
  for (const auto *step = steps + stage.begin, *end = steps + stage.end; step != end; ++step) {
    switch (step->op) {
#define TALWEG_OPERATION(name, ...)                                  \
  case Op::name:                                                     \
    r[step->out] = scalar::name(r[step->a], r[step->b], r[step->c]); \
    break;
      TALWEG_OPERATIONS(TALWEG_OPERATION)
#undef TALWEG_OPERATION
      default:
        break;
    }
  }
}

void Machine::run_whole(const Program::ArrayStep& step) {
  const Node& node = step.instruction.node;
  double* out = at(step.out);
  if (node.op != Op::assemble) {
    step.instruction.compute_whole(out, at(step.a), at(step.b), at(step.c));
    if (node.size > 4096) poll_interrupt();
    return;
  }
  std::fill_n(out, node.size, 0.0);
  for (const auto& [part, size, values] : std::span(program_.parts_).subspan(node.p, node.q)) {
    if (size == 1) {
      out[part.offset] += *at(values);
    } else {
      add_part(out, part, at(values), size);
    }
  }
}

void Machine::run_loop(const Program::Stage& stage, RowVisitor* visitor) {
  const Program::Loop& loop = program_.loops_[stage.loop_index];
  if (!loop.feeds_visitor) visitor = nullptr;
  if (visitor) visitor->begin(loop.chunks);
  if (loop.chunks == 1 || loop.cost < least_threaded_cost) {
    for (Index chunk = 0; chunk < loop.chunks; ++chunk)
      run_chunk(stage, chunk, workers_[0], visitor);
  } else {
    const int threads = static_cast<int>(std::min<Index>(thread_count(), loop.chunks));
    add_workers(threads);
    // On a short pass each thread takes one share, the same each time, which then stays in its
    // cache.
    const Index shares = loop.cost < 10 * least_threaded_cost ? threads : loop.chunks;
    parallel_for(shares, threads, [&](Index share, int worker) {
      for (Index chunk = share * loop.chunks / shares; chunk < (share + 1) * loop.chunks / shares;
           ++chunk) {
        run_chunk(stage, chunk, workers_[worker], visitor);
      }
    });
  }
  const double* sums = bases_[Program::chunk_sums];
  for (const auto& [from, to, size] : loop.totals) {
    for (Index i = 0; i < size; ++i) {
      double total = sums[from + i];
      for (Index chunk = 1; chunk < loop.chunks; ++chunk)
        total += sums[chunk * loop.sums + from + i];
      bases_[Program::arena][to + i] = total;
    }
  }
}

void Machine::run_chunk(const Program::Stage& stage, Index chunk, Worker& worker,
                        RowVisitor* visitor) {
  const Program::Loop& loop = program_.loops_[stage.loop_index];
  double** const bases = worker.bases.data();
  bases[Program::block_temporaries] = worker.temporaries.get();
  bases[Program::chunk_sums] = bases_[Program::chunk_sums] + chunk * loop.sums;
  std::fill_n(bases[Program::chunk_sums], loop.sums, 0.0);
  const std::span steps(program_.array_steps_.data() + stage.begin, stage.end - stage.begin);
  const Index end = std::min(loop.length, (chunk + 1) * loop.chunk_rows);
  const Index fetch_share =
      std::ssize(steps) >= 8 ? Program::block_rows / 8 : Program::block_rows / 2;
  for (Index first = chunk * loop.chunk_rows; first < end; first += Program::block_rows) {
    const Index count = std::min(Program::block_rows, end - first);
    const auto block = [bases, first](const Address& address) {
      return bases[address.base] + address.offset + (first & address.row_mask);
    };
    // The next block is fetched a little at a time, while the steps work on this one.
    const Index next_end = loop.streams.empty() ? 0 : std::min(2 * count, loop.length - first);
    Index fetched = count;
    for (std::size_t k = 0; k < steps.size(); ++k) {
      const auto& [instruction, out, a, b, c, elementwise, chained, first_link, end_link] =
          steps[k];
      if (fetched < next_end) {
        const Index rows = std::min(fetch_share, next_end - fetched);
        for (const Address& stream : loop.streams) prefetch(block(stream) + fetched, rows);
        fetched += rows;
      }
      if (chained > 0 && count == Program::block_rows) {
        const Link* links = program_.links_.data();
        chain_runner().run(links + first_link, links + end_link, bases, first, count);
        k += chained - 1;
      } else if (elementwise) {
        elementwise(block(out), block(a), block(b), block(c), count, 7 & ~instruction.streamed);
      } else {
        instruction.compute(block(out), block(a), block(b), block(c), first, count);
      }
    }
    if (!visitor) continue;
    std::vector<const double*>& rows = worker.rows;
    for (std::size_t k = 0; k < rows.size(); ++k) rows[k] = block(program_.rows_[k]);
    visitor->add(chunk, {first, count, rows[0], rows.size() > 1 ? &rows[1] : nullptr});
  }
}

}  // namespace talweg::kernel
