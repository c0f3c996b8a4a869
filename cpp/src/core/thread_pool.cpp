#include "talweg/core/thread_pool.hpp"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdlib>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>

#include "talweg/core/interrupt.hpp"

#ifdef __linux__
#include <sched.h>
#endif
#ifndef _WIN32
#include <pthread.h>
#endif

namespace talweg {
namespace {

constexpr int most_threads = 256;

struct Job {
  const std::function<void(std::ptrdiff_t, int)>& task;
  const std::ptrdiff_t count;
  const int max_workers;
  std::atomic<std::ptrdiff_t> next{0};
  std::atomic<bool> failed{false};
  std::exception_ptr error{};
  int workers = 1;  // Guarded by the pool's mutex.

  void run(int worker) noexcept {
    try {
      for (std::ptrdiff_t index; !failed && (index = next++) < count;) {
        task(index, worker);
        if (worker == 0) poll_interrupt();
      }
    } catch (...) {
      if (!failed.exchange(true)) error = std::current_exception();
    }
  }
};

// Waking a sleeping thread takes longer than a short pass over the data, and a solver's passes
// follow each other closely. So a thread looks for its condition for a moment before it sleeps.
template <class Condition>
void spin_briefly(Condition ready) {
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::microseconds(200);
  while (!ready() && std::chrono::steady_clock::now() < deadline) std::this_thread::yield();
}

// Never destroyed: its threads are detached, and simply end with the process.
class Pool {
 public:
  /// False if another loop has the pool.
  bool try_run(Job& job) {
    if (taken_.exchange(true)) return false;
    {
      const std::lock_guard lock(mutex_);
      grow(job.max_workers - 1);
      job_ = &job;
      ++generation_;
    }
    posted_.notify_all();
    job.run(0);
    std::unique_lock lock(mutex_);
    job_ = nullptr;
    lock.unlock();
    spin_briefly([&] { return running_ == 0; });
    lock.lock();
    finished_.wait(lock, [&] { return running_ == 0; });
    taken_ = false;
    return true;
  }

 private:
  void grow(int wanted) {
    try {
      for (; threads_ < wanted; ++threads_) std::thread([this] { serve(); }).detach();
    } catch (const std::system_error&) {
      // The threads that exist do the work.
    }
  }

  void serve() {
    for (unsigned long seen = 0;;) {
      spin_briefly([&] { return generation_ != seen; });
      std::unique_lock lock(mutex_);
      posted_.wait(lock, [&] { return generation_ != seen; });
      seen = generation_;
      Job* job = job_;
      if (!job || job->workers == job->max_workers) continue;
      const int worker = job->workers++;
      ++running_;
      lock.unlock();
      job->run(worker);
      lock.lock();
      if (--running_ == 0) finished_.notify_one();
    }
  }

  std::atomic<bool> taken_{false};
  std::mutex mutex_;
  std::condition_variable posted_, finished_;
  std::atomic<unsigned long> generation_{0};
  std::atomic<int> running_{0};
  Job* job_ = nullptr;
  int threads_ = 0;
};

std::atomic<Pool*> current_pool{nullptr};
std::atomic<int> requested_threads{0};

Pool& pool() {
#ifndef _WIN32
  // A forked child has none of the threads, and perhaps a locked mutex: it starts a new pool.
  [[maybe_unused]] static const int registered =
      pthread_atfork(nullptr, nullptr, [] { current_pool = nullptr; });
#endif
  Pool* existing = current_pool;
  if (existing) return *existing;
  Pool* fresh = new Pool;
  if (current_pool.compare_exchange_strong(existing, fresh)) return *fresh;
  delete fresh;
  return *existing;
}

int default_thread_count() {
  static const int from_environment = [] {
    const char* variable = std::getenv("OMP_NUM_THREADS");
    return variable ? std::atoi(variable) : 0;
  }();
  if (from_environment > 0) return from_environment;
#ifdef __linux__
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof allowed, &allowed) == 0) return CPU_COUNT(&allowed);
#endif
  return static_cast<int>(std::thread::hardware_concurrency());
}

}  // namespace

int thread_count() {
  const int requested = requested_threads;
  return std::clamp(requested > 0 ? requested : default_thread_count(), 1, most_threads);
}

void set_thread_count(int count) { requested_threads = count; }

void parallel_for(std::ptrdiff_t count, int max_workers,
                  const std::function<void(std::ptrdiff_t, int)>& task) {
  const int workers =
      static_cast<int>(std::min<std::ptrdiff_t>(count, std::min(max_workers, most_threads)));
  Job job{task, count, workers};
  if (workers <= 1 || !pool().try_run(job)) job.run(0);
  if (job.error) std::rethrow_exception(job.error);
}

}  // namespace talweg
