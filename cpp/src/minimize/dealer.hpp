// Deals shuffled rows into the batches of stochastic descent.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstring>
#include <numeric>
#include <utility>

#include "../core/prefetch.hpp"
#include "talweg/core/interrupt.hpp"
#include "talweg/core/thread_pool.hpp"
#include "talweg/minimize/stochastic.hpp"

namespace talweg::stochastic {

inline void prefetch_row(const double* row, Index width) {
  prefetch(row, std::min<Index>(width - 1, 64));
  prefetch(row + width - 1, 1);
}

class Dealer {
 public:
  Dealer(const Batches& batches, std::uint64_t seed)
      : batches_(batches), order_(batches.rows), state_(seed) {
    std::iota(order_.begin(), order_.end(), std::uint32_t{0});
    for (const Batches::Table& table : batches.tables)
      batch_entries_ += table.width * batches.batch_size;
  }

  Index count() const { return (batches_.rows + batches_.batch_size - 1) / batches_.batch_size; }

  // Fisher and Yates. std::shuffle would give another order with each standard library.
  void shuffle() {
    std::uint32_t* order = order_.data();
    std::uint64_t state = state_, bits = 0;
    for (std::uint64_t left = order_.size(), draws = 0; left > 1; --left, ++draws) {
      if (left % (1 << 20) == 0) poll_interrupt();
      bits = draws % 2 == 0 ? random_bits(state) : bits >> 32;
      std::swap(order[left - 1], order[(bits & 0xffffffff) * left >> 32]);
    }
    state_ = state;
  }

  /// The loss of batch `index`.
  Objective& deal(Index index) {
    const Index first = index * batches_.batch_size;
    const Index size = std::min(batches_.batch_size, batches_.rows - first);
    const bool full = size == batches_.batch_size;
    Objective& loss = full ? batches_.batch : *batches_.remainder;
    for (Index slot = 0; slot < std::ssize(batches_.tables); ++slot) {
      const Batches::Table& table = batches_.tables[slot];
      double* target = full ? table.batch : table.remainder;
      gather(table, first, size, target);
      loss.set_data(slot, target);
    }
    return loss;
  }

  /// Calls step(index, loss) for each batch in turn. False if a step gave false, which ends it.
  template <class Step>
  bool deal_all(Step step) {
    const Index full = batches_.rows / batches_.batch_size,
                per_hand = hand_entries / std::max<Index>(batch_entries_, 1);
    Index index = 0;
    if (per_hand >= 16 && full >= 4 * per_hand && thread_count() > 1 &&
        batches_.batch.execution() == Execution::compiled) {
      gather_hand(0, per_hand, hands_[0]);
      for (; index < full; index += per_hand, hands_[0].swap(hands_[1])) {
        const Index count = std::min(per_hand, full - index), next = index + count;
        bool going = true;
        side_by_side([&] { going = play_hand(index, count, step); },
                     [&] { gather_hand(next, std::min(per_hand, full - next), hands_[1]); });
        if (!going) return false;
      }
      index = full;
    }
    for (; index < count(); ++index) {
      if (!step(index, deal(index))) return false;
    }
    return true;
  }

 private:
  // Fetching scattered rows takes as long as using them. So another thread gathers the next hand of
  // batches, which fits in the second-level cache, while this one is played.
  static constexpr Index hand_entries = 1 << 15;

  // `here` may call the user's function, and so stays on this thread.
  template <class Here, class Anywhere>
  static void side_by_side(Here here, Anywhere anywhere) {
    bool done_here = false;
    std::atomic<bool> taken{false};
    parallel_for(2, 2, [&](Index, int worker) {
      if (worker == 0 && !std::exchange(done_here, true)) return here();
      if (!taken.exchange(true)) anywhere();
    });
    if (!done_here) here();
  }

  void gather_hand(Index first, Index count, std::vector<double>& hand) const {
    hand.resize(hand_entries);
    double* target = hand.data();
    for (Index index = first; index < first + count; ++index) {
      for (const Batches::Table& table : batches_.tables) {
        gather(table, index * batches_.batch_size, batches_.batch_size, target);
        target += table.width * batches_.batch_size;
      }
    }
  }

  template <class Step>
  bool play_hand(Index first, Index count, Step& step) {
    const double* source = hands_[0].data();
    for (Index index = first; index < first + count; ++index) {
      for (Index slot = 0; slot < std::ssize(batches_.tables); ++slot) {
        const Batches::Table& table = batches_.tables[slot];
        const Index entries = table.width * batches_.batch_size;
        std::copy_n(std::exchange(source, source + entries), entries, table.batch);
        batches_.batch.set_data(slot, table.batch);
      }
      if (!step(index, batches_.batch)) return false;
    }
    return true;
  }

  // SplitMix64 (Steele, Lea and Flood, 2014).
  static std::uint64_t random_bits(std::uint64_t& state) {
    std::uint64_t z = state += 0x9e3779b97f4a7c15;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9;
    z = (z ^ (z >> 27)) * 0x94d049bb133111eb;
    return z ^ (z >> 31);
  }

  void gather(const Batches::Table& table, Index first, Index size, double* target) const {
    const Index width = table.width;
    const double* values = table.values;
    const std::uint32_t* rows = order_.data() + first;
    // The next batch is scattered over memory, and can arrive while this one is differentiated.
    const Index ahead = batches_.rows * width < cached_entries
                            ? 0
                            : std::min(batches_.rows - first - size, Index{128});
    for (Index k = 0; k < size; ++k, target += width) {
      if (k < ahead) prefetch_row(values + rows[size + k] * width, width);
      const double* row = values + rows[k] * width;
      if (width == 1) {
        *target = *row;
      } else if (width >= 4 && width <= 64) {
        // Copies of a fixed size need no call. The last may overlap the one before.
        for (Index at = 0; at < width - 4; at += 4) std::memcpy(target + at, row + at, 32);
        std::memcpy(target + width - 4, row + width - 4, 32);
      } else {
        std::copy_n(row, width, target);
      }
    }
  }

  static constexpr Index cached_entries = 1 << 15;

  const Batches& batches_;
  std::vector<std::uint32_t> order_;
  std::uint64_t state_;
  Index batch_entries_ = 0;
  std::vector<double> hands_[2];
};

}  // namespace talweg::stochastic
