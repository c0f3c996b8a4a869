#include "talweg/core/thread_pool.hpp"

#include <algorithm>
#include <atomic>
#include <stdexcept>
#include <thread>
#include <vector>

#include "check.hpp"

using namespace talweg;

TEST(nested_and_concurrent_loops_run_each_task_once) {
  std::vector<int> runs(4 * 50 * 20);
  std::vector<std::thread> callers;
  for (int caller = 0; caller < 4; ++caller) {
    callers.emplace_back([&runs, caller] {
      parallel_for(50, 3, [&](std::ptrdiff_t outer, int) {
        parallel_for(20, 3, [&](auto inner, int) { ++runs[(caller * 50 + outer) * 20 + inner]; });
      });
    });
  }
  for (std::thread& caller : callers) caller.join();
  CHECK(std::all_of(runs.begin(), runs.end(), [](int count) { return count == 1; }));
}

TEST(no_two_running_tasks_share_a_worker) {
  std::atomic<int> busy[3] = {}, clashes = 0;
  parallel_for(2000, 3, [&](std::ptrdiff_t, int worker) {
    clashes += busy[worker]++;
    std::this_thread::yield();
    --busy[worker];
  });
  CHECK(clashes == 0);
}

TEST(an_exception_in_a_task_reaches_the_caller) {
  bool caught = false;
  try {
    parallel_for(100, 2, [](std::ptrdiff_t index, int) {
      if (index == 57) throw std::domain_error("task");
    });
  } catch (const std::domain_error&) {
    caught = true;
  }
  CHECK(caught);
}
