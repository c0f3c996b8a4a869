#include "talweg/kernel/agreement.hpp"

#include <atomic>

namespace talweg::kernel {
namespace {

constexpr double relative_tolerance = 1e-9;

/// A fixed number for each k that looks random, between 0.5 and 1 in size.
double scattered(Index k) {
  const double turns = 0.6180339887498949 * double(k + 1) * double(k + 3);
  const double fraction = turns - std::floor(turns);
  return fraction < 0.5 ? fraction - 1 : fraction;
}

bool is_close(double found, double expected, double slack) {
  if (!std::isfinite(expected))
    return found == expected || (found != found && expected != expected);
  return std::fabs(found - expected) <= relative_tolerance * std::fabs(expected) + slack;
}

// Entries that are small beside their neighbours carry the neighbours' rounding errors.
bool are_close(const double* found, const double* expected, Index count, const double* noise) {
  const Eigen::Map<const Eigen::ArrayXd> mine(found, count), theirs(expected, count);
  const double total = theirs.abs().sum();
  if (std::isfinite(total) && (mine - theirs).abs().sum() <= 1e-13 * total) return true;
  const double slack = std::isfinite(total) ? 1e-12 * theirs.abs().maxCoeff() : 0;
  for (Index i = 0; i < count; ++i) {
    if (!is_close(found[i], expected[i], slack + (noise ? noise[i] : 0))) return false;
  }
  return true;
}

class Comparison : public RowVisitor {
 public:
  explicit Comparison(const double* expected) : expected_(expected) {}

  void begin(Index) override { close = true; }
  void add(Index, const RowBlock& block) override {
    if (!are_close(block.values, expected_ + block.first, block.rows, nullptr)) close = false;
  }

  std::atomic<bool> close = true;

 private:
  const double* expected_;
};

// Where the result is the small difference of large terms, as at a root, rounding is all there is
// to it. Moving x by some thousand units in the last place shows how large rounding can be.
template <class Compute>
bool agree_within_noise(const Vector& x, const Vector& typical, std::span<const double> expected,
                        Compute compute) {
  Vector found, nearby, moved(x.size());
  if (!compute(x, found)) return false;
  if (are_close(found.data(), expected.data(), found.size(), nullptr)) return true;
  Vector noise = Vector::Zero(found.size());
  for (Index trial = 0; trial < 4; ++trial) {
    for (Index j = 0; j < x.size(); ++j) {
      const double scale = std::max(std::fabs(x[j]), std::fabs(typical[j]));
      moved[j] = x[j] + (trial % 2 ? 1e-12 : -1e-12) * scale * scattered(j + 7 * (trial / 2));
    }
    if (!compute(moved, nearby)) continue;
    for (Index i = 0; i < found.size(); ++i) {
      const double change = 8 * std::fabs(nearby[i] - found[i]);
      if (std::isfinite(change)) noise[i] = std::max(noise[i], change);
    }
  }
  return are_close(found.data(), expected.data(), found.size(), noise.data());
}

}  // namespace

Agreement compare(Evaluator& evaluator, const Vector& x, const Vector& typical,
                  std::span<const double> values, std::span<const double> derivative) {
  const Index outputs = evaluator.path().outputs();
  Comparison comparison(values.data());
  if (std::ssize(values) != outputs) {
    return evaluator.path_at(x) ? Agreement::differs : Agreement::no_path;
  }
  if (!evaluator.visit_values_once(x, comparison)) return Agreement::no_path;

  const auto compute_values = [&](const Vector& point, Vector& found) {
    found.resize(outputs);
    return evaluator.values(point, found.data());
  };
  const auto compute_derivative = [&](const Vector& point, Vector& found) {
    Matrix jacobian;
    if (!evaluator.jacobian(point, found, jacobian)) return false;
    found = jacobian.reshaped<Eigen::RowMajor>();
    return true;
  };
  const bool agrees =
      (comparison.close || agree_within_noise(x, typical, values, compute_values)) &&
      (derivative.empty() || (std::ssize(derivative) == outputs * x.size() &&
                              agree_within_noise(x, typical, derivative, compute_derivative)));
  return agrees ? Agreement::agrees : Agreement::differs;
}

Vector point_near(const Vector& x, const Box& box) {
  Vector near = x;
  for (Index j = 0; j < x.size(); ++j) {
    // Upward from zero, which is often the edge of a domain.
    const double step = 1e-3 * (x[j] == 0 ? std::fabs(scattered(j)) : scattered(j) * x[j]);
    const bool fits = x[j] + step >= box.lower_at(j) && x[j] + step <= box.upper_at(j);
    near[j] += fits ? step : -step;
  }
  box.clamp(near);
  return near;
}

}  // namespace talweg::kernel
