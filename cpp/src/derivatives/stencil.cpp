#include "talweg/derivatives/stencil.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "talweg/core/interrupt.hpp"

namespace talweg {
namespace {

// Samples any closer than this could round to the same point.
double least_step(double x) {
  return std::max(4 * epsilon * std::abs(x), std::numeric_limits<double>::min());
}

// The largest entry among the finite ones. Unlike a sum of squares, it cannot overflow.
double largest(const Vector& values) {
  double result = 0;
  for (const double value : values) {
    if (std::isfinite(value)) result = std::max(result, std::abs(value));
  }
  return result;
}

// An output that is not finite at the site itself cannot be helped by another step.
bool usable(const Vector& values, const Vector& centre) {
  for (Index i = 0; i < values.size(); ++i) {
    if (!std::isfinite(values[i]) && std::isfinite(centre[i])) return false;
  }
  return true;
}

// Even spacing could fall in step with a function's rounding, and hide it.
constexpr int noise_samples = 9;
constexpr double positions[noise_samples] = {0, 0.83, 2.11, 2.97, 4.19, 4.93, 6.07, 7.23, 8};

// Samples the line x + k d, with each entry of d turned and cut to stay within the bounds.
bool sample_line(const Site& site, const Vector& spacing, double factor,
                 std::vector<Vector>& rows) {
  constexpr double golden = 0.6180339887498949, span = noise_samples - 1;
  Vector direction(site.x.size()), point;
  for (Index j = 0; j < direction.size(); ++j) {
    // Irregular lengths keep the rounding errors of neighbouring samples unrelated.
    const double length = std::max(
        std::abs(factor) * spacing[j] * (0.5 + std::fmod(golden * static_cast<double>(j + 1), 1.0)),
        8 * least_step(site.x[j]));
    const double up = (site.box.upper_at(j) - site.x[j]) / span;
    const double down = (site.x[j] - site.box.lower_at(j)) / span;
    const bool outward = (site.x[j] >= 0) == (factor > 0);
    const bool rises = std::min(up, down) >= length ? outward : up >= down;
    direction[j] = rises ? std::min(length, up) : -std::min(length, down);
  }
  rows[0] = site.values;
  for (int k = 1; k < noise_samples; ++k) {
    poll_interrupt();
    point = site.x + positions[k] * direction;
    site.box.clamp(point);
    site.sample(point, rows[k]);
    if (!usable(rows[k], site.values)) return false;
  }
  return true;
}

// The standard deviation of the noise that would explain the divided differences of this order.
Vector noise_level(const std::vector<Vector>& rows, int order) {
  const int windows = noise_samples - order;
  Vector level = Vector::Zero(rows[0].size()), difference;
  for (int first = 0; first < windows; ++first) {
    difference.setZero(level.size());
    double gain = 0;
    for (int k = first; k <= first + order; ++k) {
      double weight = 1;
      for (int l = first; l <= first + order; ++l) {
        if (l != k) weight /= positions[k] - positions[l];
      }
      difference += weight * (rows[k] - rows[first]);
      gain += weight * weight;
    }
    difference /= std::sqrt(gain * windows);
    for (Index i = 0; i < level.size(); ++i) level[i] = std::hypot(level[i], difference[i]);
  }
  return level;
}

}  // namespace

bool Stencil::take(const Site& site, Index j, double step, bool symmetric) {
  const double x = site.x[j];
  symmetric_ = symmetric;
  bool finite = true;
  for (int k = 0; k < count_ && finite; ++k) {
    const int multiple = !symmetric ? k + 1 : k % 2 == 0 ? k / 2 + 1 : -(k / 2 + 1);
    point_[j] = std::min(std::max(x + multiple * step, site.box.lower_at(j)), site.box.upper_at(j));
    offsets_[k] = point_[j] - x;
    site.sample(point_, values_[k]);
    finite = usable(values_[k], site.values);
  }
  point_[j] = x;
  return finite;
}

bool Stencil::sample(const Site& site, Index j, double step, int count) {
  poll_interrupt();
  count_ = count;
  const double x = site.x[j], sign = step < 0 ? -1 : 1;
  const double up = site.box.upper_at(j) - x, down = x - site.box.lower_at(j);
  const double ahead = sign > 0 ? up : down, behind = sign > 0 ? down : up;
  const double widest = std::max(up, down) / count;
  if (!(widest >= (count == 1 ? least_step(0) : least_step(x)))) return false;
  double h = std::min(std::max(std::abs(step), least_step(x)), widest);
  for (int attempt = 0; attempt < 5; ++attempt) {
    const bool centred = count > 1 && std::min(up, down) >= h * (count / 2);
    if (centred && take(site, j, h, true)) return true;
    // The upward stencil starts at the same point as the symmetric one.
    const bool blocked = centred && !usable(values_[0], site.values);
    const auto one_sided = [&](double side, double room) {
      return room >= h * count && !(blocked && side > 0) && take(site, j, side * h, false);
    };
    if (one_sided(sign, ahead) || one_sided(-sign, behind)) return true;
    if (h <= least_step(x)) break;
    h = std::max(h / 100, least_step(x));
  }
  return false;
}

// Differentiates sample k's Lagrange polynomial at zero, with offsets in units of the step.
double Stencil::weight(int order, int k) const {
  const double own = offsets_[k] / step();
  double slope = 1 / own;
  double series[4] = {1, 0, 0, 0};  // Of the product of (1 - t / other) over the other samples.
  for (int l = 0; l < count_; ++l) {
    if (l == k) continue;
    const double other = offsets_[l] / step();
    slope *= other / (other - own);
    for (int power = order - 1; power > 0; --power) series[power] -= series[power - 1] / other;
  }
  constexpr double factorial[] = {1, 1, 2, 6, 24};
  return factorial[order] * slope * series[order - 1];
}

void Stencil::difference(int order, const Vector& centre, Vector& result) const {
  result = weight(order, 0) * (values_[0] - centre);
  for (int k = 1; k < count_; ++k) result += weight(order, k) * (values_[k] - centre);
}

double Stencil::amplification(int order) const {
  double sum = 0, squares = 0;
  for (int k = 0; k < count_; ++k) {
    const double w = weight(order, k);
    sum += w;
    squares += w * w;
  }
  return std::sqrt(squares + sum * sum);
}

bool fits_single_precision(const Vector& values) {
  return std::all_of(values.begin(), values.end(), [](double value) {
    return std::abs(value) <= std::numeric_limits<float>::max() &&
           static_cast<float>(value) == value;
  });
}

// Moré & Wild, "Estimating computational noise" (2011): along a short line, differences of high
// order hold nothing but noise. The order is fixed here, so that all outputs share one table.
Vector estimate_noise(const Site& site, const Vector& spacing) {
  Vector noise = epsilon * site.values.cwiseAbs();
  std::vector<Vector> rows(noise_samples);
  double factor = 1;
  bool widened = false;
  Vector wider;  // The estimate before the line was shortened.
  for (int attempt = 0; attempt < 4; ++attempt) {
    const bool last = attempt == 3;
    if (!sample_line(site, spacing, factor, rows)) {
      factor *= factor > 0 ? -1 : -1e-3;
      continue;
    }
    int repeats = 0;
    for (int k = 1; k < noise_samples; ++k) repeats += rows[k] == rows[k - 1];
    const bool flat = 2 * repeats >= noise_samples - 1;
    if (flat && wider.size() > 0) return noise.cwiseMax(wider);
    if (flat && !last) {
      factor *= 12;
      widened = true;
      continue;
    }
    const bool single =
        repeats < noise_samples - 1 && std::all_of(rows.begin(), rows.end(), fits_single_precision);
    const Vector third = noise_level(rows, 3), fourth = noise_level(rows, 4);
    const bool still_smooth = largest(third) > 3 * largest(fourth);
    const bool coarse = largest(fourth) > 0.01 * largest(site.values);
    if ((still_smooth || coarse) && !widened && !last) {
      factor *= 1e-3;
      wider = fourth;
      continue;
    }
    if (single) noise *= 0.5 * std::numeric_limits<float>::epsilon() / epsilon;
    return noise.cwiseMax(fourth);
  }
  return noise;
}

void stencil_noise(const Site& site, Index j, const Vector& noise, const Stencil& stencil,
                   Vector& result) {
  // Rounding within the function acts like an error of one unit in the last place of x.
  const double leverage = std::abs(site.x[j] / stencil.offset(3));
  result = noise;
  for (Index i = 0; i < result.size(); ++i) {
    for (int k = 2; k < 4; ++k) {
      const double value = stencil.values(k)[i];
      result[i] = std::max(
          result[i], epsilon * (std::abs(value) + leverage * std::abs(value - site.values[i])));
    }
  }
}

bool fit_stencil(const Site& site, Index j, const Vector& noise, int order, double step,
                 double scale, Stencil& stencil) {
  // In multiples of what noise alone would give. The total error varies little across this range.
  constexpr double too_faint = 5, aim = 4, too_strong = 50;
  constexpr int attempts = 8;
  const double size = largest(site.values), ceiling = (order == 3 ? 0.01 : 0.03) * scale;
  if (size > 0) {
    const double relative_noise = std::min(largest(noise) / size, 1.0);
    step = std::max(step, std::min(scale * std::pow(relative_noise, 1.0 / order), ceiling));
  }
  Vector difference, local_noise;
  double last_step = 0, last_signal = 0, least_level = 0;
  bool shrunk = false;
  for (int attempt = 0; attempt < attempts; ++attempt) {
    if (!stencil.sample(site, j, step, 4)) {
      return attempt > 0 && stencil.sample(site, j, last_step, 4);
    }
    const double h = std::abs(stencil.step());
    const bool confined = h < 0.9 * step;
    stencil_noise(site, j, noise, stencil, local_noise);
    const double level = std::max(largest(local_noise), least_level);
    double signal = 0, response = 0;
    // The third difference vanishes at a point of symmetry, so the fourth is always consulted.
    for (int k = order; k <= 4; ++k) {
      stencil.difference(k, site.values, difference);
      signal = std::max(signal, largest(difference) / stencil.amplification(k));
    }
    for (int k = 0; k < 4; ++k) {
      difference = stencil.values(k) - site.values;
      response = std::max(response, largest(difference));
    }
    // What does not fade with the step is noise that the estimate missed, unless it is as large as
    // the function, whose whole shape then lies between the samples.
    const bool persists = signal > too_strong * level && signal > 0.3 * last_signal;
    if (shrunk && (persists || response == 0) && last_signal < 0.01 * size) {
      least_level = std::max(signal, last_signal);
      step = std::max(last_step, std::min(10 * last_step, ceiling));
      shrunk = false;
    } else if (signal > too_strong * level) {
      if (h <= 2 * least_step(site.x[j])) break;
      step = h * std::clamp(std::pow(aim * level / signal, 1.0 / order), 1e-3, 0.5);
      shrunk = true;
    } else {
      // A step that already resolves the function this well has nothing left to gain.
      const bool resolved = response > (order == 3 ? 1e10 : 1e12) * level;
      if (shrunk || confined || resolved || signal > too_faint * level) break;
      // A faint response earns a longer step, but not across zero, where many functions end.
      const bool faint = response > 0 && response < std::max(1e3 * level, 1e-3 * size);
      const double limit = !faint ? ceiling : std::abs(site.x[j]) <= h ? infinity : 0.2 * scale;
      if (2 * h > limit) break;
      step = std::min(h * (response < 1e-8 * size ? 100 : 6), limit);
    }
    last_step = h;
    last_signal = signal;
  }
  return true;
}

}  // namespace talweg
