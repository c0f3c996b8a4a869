// The value and gradient of a sum of squares, from the kernel executor and from a fused loop.
#include "functions.hpp"
#include "fused.hpp"
#include "talweg/core/thread_pool.hpp"

namespace bench {
namespace {

template <class Evaluate>
void time_gradient(benchmark::State& state, const Peak& peak, Evaluate evaluate) {
  const Vector x = as_vector(Peak::start);
  Vector gradient(4), expected(4);
  const double value = peak.squares(x.data(), expected.data());
  const double error = std::abs(evaluate(x, gradient) - value) + (gradient - expected).norm();
  if (!(error <= 1e-10 * value)) return state.SkipWithError("differs from a plain loop");
  for (auto _ : state) benchmark::DoNotOptimize(evaluate(x, gradient));
  state.counters["units"] = static_cast<double>(peak.size());
  state.SetLabel(talweg::name_of(talweg::instruction_set()));
}

void by_hand(benchmark::State& state) {
  const Peak peak(state.range(0));
  time_gradient(state, peak, [&](const Vector& x, Vector& gradient) {
    return talweg::fused_loops().squares(x.data(), peak.t.data(), peak.y.data(), peak.size(),
                                         gradient.data());
  });
}

void by_kernel(benchmark::State& state, int threads) {
  talweg::set_thread_count(threads);
  const Peak peak(state.range(0));
  auto evaluator = peak_kernel(peak, true);
  time_gradient(state, peak, [&](const Vector& x, Vector& gradient) {
    double value = talweg::not_a_number;
    evaluator.gradient(x, value, gradient);
    return value;
  });
}

void lengths(benchmark::internal::Benchmark* family) {
  family->Arg(2'000)->Arg(200'000)->Arg(2'000'000)->UseRealTime();
}

BENCHMARK(by_hand)->Name("Gradient/by hand")->Apply(lengths);
BENCHMARK_CAPTURE(by_kernel, , 1)->Name("Gradient/one thread")->Apply(lengths);
BENCHMARK_CAPTURE(by_kernel, , 2)->Name("Gradient/two threads")->Apply(lengths);

}  // namespace
}  // namespace bench
