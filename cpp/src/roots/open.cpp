// Feeds OpenIteration from one objective, or from many equations that are evaluated together.
#include "open_iteration.hpp"
#include "talweg/core/univariate.hpp"

namespace talweg {

using roots::OpenIteration;

ScalarResult find_root_from(Objective& function, double x0, std::optional<double> x1,
                            const OpenSettings& settings, Monitor& monitor) {
  Univariate f(function, monitor);
  OpenIteration<double> iteration(x0, x1, settings);
  Sample last{x0, infinity};
  bool may_refine = true;
  while (!iteration.done()) {
    const Sample point = f.at(iteration.request());
    double slope = 0, curvature = 0;
    f.start(point);
    if (iteration.iterating()) {
      if (settings.method != OpenMethod::secant && point.f != 0 && std::isfinite(point.f)) {
        slope = f.slope(point);
        // Noise spoils a difference quotient, which shows as no slope or no gain.
        const bool suspect = slope == 0 || std::abs(point.f) >= std::abs(last.f);
        if (suspect && std::exchange(may_refine, false) && f.refine_derivatives(point.x)) {
          slope = f.slope(point);
        }
        if (settings.method == OpenMethod::halley) curvature = f.curvature(point.x);
      }
      if (iteration.iterations() > monitor.iterations() && std::isfinite(point.f)) {
        if (auto stop = f.record(point, std::abs(point.x - last.x))) return {point, *stop};
      }
      if (std::isfinite(point.f)) last = point;
    }
    iteration.advance(point.f, slope, curvature);
    if (iteration.done()) break;
    if (auto limit = f.exhausted()) return {last, *limit};
  }
  Sample answer = last;
  if (iteration.request() != last.x) {
    answer = monitor.keeps_history ? f.at(iteration.request())
                                   : Sample{iteration.request(), not_a_number};
  }
  if (iteration.iterations() > monitor.iterations()) f.record(answer, std::abs(answer.x - last.x));
  return {answer, iteration.verdict()};
}

template <class Number>
ElementwiseResult<Number> find_roots_from(const Elementwise<Number>& function,
                                          const std::vector<Number>& x0,
                                          const std::vector<Number>& x1,
                                          const OpenSettings& settings, Monitor& monitor) {
  const std::size_t count = x0.size();
  if (count == 0 || (!x1.empty() && x1.size() != count)) {
    throw std::invalid_argument("x0 must not be empty, and x1 must match it");
  }
  std::vector<OpenIteration<Number>> equations;
  equations.reserve(count);
  for (std::size_t i = 0; i < count; ++i) {
    equations.emplace_back(x0[i], x1.empty() ? std::nullopt : std::optional(x1[i]), settings);
  }

  ElementwiseResult<Number> result;
  result.x = x0;
  std::vector<Number> values[3];
  for (auto& derivative : values) derivative.resize(count);
  const Vector no_point;
  std::optional<Verdict> stop;
  for (bool active = true, iterating = true; active && !stop;) {
    function(result.x, iterating ? static_cast<int>(settings.method) : 0, values);
    active = iterating = false;
    double largest = 0;
    for (std::size_t i = 0; i < count; ++i) {
      OpenIteration<Number>& equation = equations[i];
      if (equation.done()) continue;
      largest = std::max(largest, std::abs(values[0][i]));
      equation.advance(values[0][i], values[1][i], values[2][i]);
      result.x[i] = equation.request();
      active |= !equation.done();
      iterating |= equation.iterating();
    }
    stop = monitor.record({no_point, largest});
    if (!stop) stop = monitor.exhausted(monitor.iterations());
  }

  const OpenIteration<Number>* reported = &equations[0];
  for (const OpenIteration<Number>& equation : equations) {
    result.reasons.push_back(equation.done() ? equation.reason() : stop->reason);
    result.iterations = std::max(result.iterations, equation.iterations());
    if (is_success(reported->reason()) && !is_success(equation.reason())) reported = &equation;
  }
  result.verdict = reported->done() ? reported->verdict() : *stop;
  return result;
}

using Complex = std::complex<double>;
template ElementwiseResult<double> find_roots_from(const Elementwise<double>&,
                                                   const std::vector<double>&,
                                                   const std::vector<double>&, const OpenSettings&,
                                                   Monitor&);
template ElementwiseResult<Complex> find_roots_from(const Elementwise<Complex>&,
                                                    const std::vector<Complex>&,
                                                    const std::vector<Complex>&,
                                                    const OpenSettings&, Monitor&);

}  // namespace talweg
