#pragma once

#include <cstddef>
#include <functional>

namespace talweg {

/// The threads that a parallel loop may use, the caller included. By default, OMP_NUM_THREADS or
/// else the number of processors that this process may run on.
int thread_count();

/// Zero restores the default.
void set_thread_count(int count);

/// Calls task(index, worker) for each index below `count`. `worker` is below `max_workers`, and no
/// two running tasks share one, so it can select a workspace. The caller is worker 0, and runs the
/// loop alone when the pool is busy, so loops may nest. The first exception ends it and is
/// rethrown.
void parallel_for(std::ptrdiff_t count, int max_workers,
                  const std::function<void(std::ptrdiff_t, int)>& task);

}  // namespace talweg
