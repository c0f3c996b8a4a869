// The problems that every library solves, with derivatives by hand. Free of Eigen, since talweg and
// Ceres use different versions of it.
#pragma once

#include <benchmark/benchmark.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <random>
#include <vector>

namespace bench {

/// Rosenbrock's chained function. `gradient` may be null.
inline double rosenbrock(const double* x, long n, double* gradient) {
  double value = 0, carried = 0;
  for (long i = 0; i + 1 < n; ++i) {
    const double gap = x[i + 1] - x[i] * x[i], rest = 1 - x[i];
    value += 100 * gap * gap + rest * rest;
    if (gradient) gradient[i] = carried - 400 * x[i] * gap - 2 * rest;
    carried = 200 * gap;
  }
  if (gradient) gradient[n - 1] = carried;
  return value;
}

inline std::vector<double> rosenbrock_start(long n) {
  std::vector<double> x(n, 1.0);
  for (long i = 0; i < n; i += 2) x[i] = -1.2;
  return x;
}

/// height exp(-((t - centre) / width)^2 / 2) + floor, measured with noise.
struct Peak {
  static constexpr std::array<double, 4> start{1, 0, 1.5, 0}, truth{3, 0.4, 0.9, 0.5};

  explicit Peak(long points) : t(points), y(points) {
    std::mt19937_64 random(3);
    std::normal_distribution<double> noise(0, 0.1);
    for (long i = 0; i < points; ++i) {
      t[i] = -5 + 10.0 * i / (points - 1);
      y[i] = residual(truth.data(), i, nullptr) + noise(random);
    }
  }

  long size() const { return static_cast<long>(t.size()); }

  /// `slopes` may be null.
  double residual(const double* p, long i, double* slopes, long stride = 1) const {
    const double inverse = 1 / p[2], u = (t[i] - p[1]) * inverse, bell = std::exp(-0.5 * u * u);
    if (slopes) {
      slopes[0] = bell;
      slopes[stride] = p[0] * inverse * bell * u;
      slopes[2 * stride] = slopes[stride] * u;
      slopes[3 * stride] = 1;
    }
    return p[0] * bell + p[3] - y[i];
  }

  /// `gradient` may be null.
  double squares(const double* p, double* gradient) const {
    double sum = 0, slopes[4], sums[4] = {};
    for (long i = 0; i < size(); ++i) {
      const double r = residual(p, i, slopes);
      sum += r * r;
      for (int j = 0; j < 4; ++j) sums[j] += 2 * r * slopes[j];
    }
    if (gradient) std::copy_n(sums, 4, gradient);
    return sum;
  }

  std::vector<double> t, y;
};

/// Times `solve`, which gives the answer, and reports the loss there for comparing accuracy.
template <class Solve, class Loss>
void time_solve(benchmark::State& state, Solve solve, Loss loss) {
  decltype(solve()) answer{};
  for (auto _ : state) answer = solve();
  state.counters["loss"] = loss(answer.data());
}

template <class Solve>
void time_rosenbrock(benchmark::State& state, Solve solve) {
  time_solve(state, solve, [&](const double* x) { return rosenbrock(x, state.range(0), nullptr); });
}

template <class Solve>
void time_peak(benchmark::State& state, const Peak& peak, Solve solve) {
  time_solve(state, solve, [&](const double* p) { return peak.squares(p, nullptr); });
}

}  // namespace bench

#define BENCH_ROSENBROCK(function, name, ...) \
  BENCHMARK_CAPTURE(function, , __VA_ARGS__)->Name("Rosenbrock/" name)->Arg(2)->Arg(100)
#define BENCH_PEAK(function, name, ...) \
  BENCHMARK_CAPTURE(function, , __VA_ARGS__)->Name("Peak fit/" name)->Arg(200)->Arg(200'000)
