#include "talweg/derivatives/differences.hpp"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "talweg/core/interrupt.hpp"

namespace talweg {
namespace {

constexpr double single_epsilon = std::numeric_limits<float>::epsilon();

// A small start suggests a small scale. A large one may only be far from the answer, and |x| covers
// it for as long as it lasts.
double floor_for(double typical) {
  return std::abs(typical) > 1e-290 ? std::min(std::abs(typical), 1.0) : 1.0;
}

bool is_fixed(const Box& box, Index j) { return box.lower_at(j) == box.upper_at(j); }

// The samples of a scalar function along one variable, at offsets h, 2h and, if symmetric, -h.
struct Axis {
  bool sampled = false, symmetric = false;
  double offsets[3] = {}, changes[3] = {};
};

Axis axis_of(const Stencil& stencil, double centre) {
  Axis axis{true, stencil.symmetric()};
  const int order[] = {0, axis.symmetric ? 2 : 1, 1};
  for (int k = 0; k < 3; ++k) {
    axis.offsets[k] = stencil.offset(order[k]);
    axis.changes[k] = stencil.values(order[k])[0] - centre;
  }
  return axis;
}

}  // namespace

Differences::Differences(const Vector& start, DifferenceSettings settings)
    : settings_(std::move(settings)),
      floors_(start.unaryExpr(&floor_for)),
      reaches_(start.cwiseAbs()) {}

void Differences::set_scale(const Vector& typical) {
  for (Index j = 0; j < std::min(typical.size(), floors_.size()); ++j) {
    const double size = std::abs(typical[j]);
    if (!(size > 0 && size < infinity)) continue;
    reaches_[j] = std::max(reaches_[j], size);
    // What was measured outranks what is guessed.
    if (!calibrated_) floors_[j] = floor_for(size);
  }
}

Differences Differences::sibling(Scheme scheme) const {
  Differences other(reaches_, {scheme, {}, {}});
  other.floors_ = floors_;
  return other;
}

double Differences::scale(Index j, double x) const { return std::max(std::abs(x), floors_[j]); }

bool Differences::steps_given() const {
  return settings_.absolute_step.size() > 0 || settings_.relative_step.size() > 0;
}

// Zero if none was given, or if rounding would swallow it.
double Differences::given_step(Index j, double x) const {
  const double h = settings_.absolute_step.size() > 0   ? settings_.absolute_step[j]
                   : settings_.relative_step.size() > 0 ? settings_.relative_step[j] * x
                                                        : 0;
  return x + h != x || scheme() == Scheme::complex_step ? h : 0;
}

// These balance truncation against rounding, for a function that varies on the variable's scale.
double Differences::default_ratio() const {
  switch (scheme()) {
    case Scheme::forward:
      return std::sqrt(precision_);
    case Scheme::central:
      return std::cbrt(precision_);
    case Scheme::five_point:
      return std::pow(precision_, 0.2);
    default:
      return 1e-20;
  }
}

int Differences::samples() const {
  return scheme() == Scheme::forward ? 1 : scheme() == Scheme::central ? 2 : 4;
}

double Differences::step(Index j, double x) const {
  if (const double given = given_step(j, x); given != 0) return given;
  const double size = fitted_steps_.size() > 0
                          ? fitted_steps_[j] * std::max(1.0, std::abs(x) / scale(j, fitted_at_[j]))
                          : default_ratio() * scale(j, x);
  return x < 0 ? -size : size;
}

// How far the last samples moved the output that they moved most, as a share of its size.
double Differences::relative_change(const Site& site) const {
  double change = 0;
  const Vector& moved = stencil_.values(0);
  for (Index i = 0; i < moved.size(); ++i) {
    const double size = std::max(std::abs(moved[i]), std::abs(site.values[i]));
    const double distance = std::abs(moved[i] - site.values[i]);
    if (distance > change * size) change = distance / size;
  }
  return change;
}

// The start may say nothing true about a variable's scale, so the first quotient tests the guess.
bool Differences::calibrate(const Site& site, Index j) {
  const double x = site.x[j];
  const auto resample = [&] { return stencil_.sample(site, j, step(j, x), samples()); };
  const double guess = floors_[j];
  if (x == 0 && relative_change(site) > 0.01) {
    // Either the function is near a zero and the slope holds, or the step is far too long.
    for (int attempt = 0; attempt < 4 && !site.values.isZero(0); ++attempt) {
      const Vector slope = (stencil_.values(0) - site.values) / stencil_.step();
      const double longer = std::exchange(floors_[j], floors_[j] * 1e-5);
      if (!resample() || relative_change(site) == 0 ||
          ((stencil_.values(0) - site.values) / stencil_.step()).isApprox(slope, 0.01)) {
        floors_[j] = longer;
        return resample();
      }
      if (relative_change(site) < 1e-6) break;
    }
    return true;
  }
  for (int attempt = 0; attempt < 5; ++attempt) {
    const double change = relative_change(site), size = scale(j, x);
    // Below unit scale, a longer step is the usual one, so less evidence is needed to take it.
    const double wanted = size < 1 ? 0.01 * std::sqrt(precision_) : std::pow(precision_, 0.85);
    if (change >= wanted) return true;
    if (std::abs(stencil_.step()) < 0.5 * std::abs(step(j, x))) break;
    // Only a start of zero leaves open that the scale is beyond the variable's own magnitude.
    const double limit = x == 0 ? 1e4 : 0.01 * std::max(std::abs(x), 1.0);
    const double longer = size < 1 ? std::min(1.0, size * std::sqrt(precision_) / change)
                                   : std::min(size * 1e4, limit / default_ratio());
    if (longer < 2 * size) break;
    floors_[j] = longer;
    if (!resample()) {
      floors_[j] = size;
      return resample();
    }
  }
  // The variable has no effect here. That may change, and then the usual step is the best guess.
  if (relative_change(site) == 0) floors_[j] = guess;
  return true;
}

bool Differences::sample_variable(const Site& site, Index j) {
  const double x = site.x[j];
  reaches_[j] = std::max(reaches_[j], std::abs(x));
  if (!stencil_.sample(site, j, step(j, x), samples())) {
    // A very narrow interval may have room for one sample only.
    return samples() > 1 && stencil_.sample(site, j, step(j, x), 1);
  }
  if (steps_given() || fitted_steps_.size() > 0) return true;
  if (!calibrated_) return calibrate(site, j);
  // A large variable that is passing through zero needs the step that it had before.
  if (reaches_[j] > 1e3 * scale(j, x) && relative_change(site) < 1e3 * precision_) {
    return stencil_.sample(site, j, default_ratio() * reaches_[j], samples());
  }
  return true;
}

void Differences::write_column(const Site& site, Index j, bool sampled, Matrix& jacobian) {
  if (!sampled) {
    jacobian.col(j).setConstant(is_fixed(site.box, j) ? 0 : not_a_number);
    return;
  }
  stencil_.difference(1, site.values, column_);
  jacobian.col(j) = column_ / stencil_.step();
}

void Differences::jacobian(const Site& site, Matrix& jacobian) {
  jacobian.resize(site.values.size(), site.x.size());
  stencil_.move_to(site.x);
  if (!calibrated_ && !steps_given() && fits_single_precision(site.values)) {
    // Round numbers fit too, but not those at a point that is irregular in every variable.
    Vector point = site.x;
    for (Index j = 0; j < point.size(); ++j) {
      const double h = 1.2345678901e-4 * scale(j, point[j]) * (1 + 1 / std::sqrt(j + 2.0));
      point[j] += point[j] + h <= site.box.upper_at(j) ? h : -h;
    }
    site.box.clamp(point);
    site.sample(point, column_);
    if (column_ != site.values && fits_single_precision(column_)) precision_ = single_epsilon;
  }
  for (Index j = 0; j < site.x.size(); ++j) {
    write_column(site, j, sample_variable(site, j), jacobian);
  }
  calibrated_ = true;
}

Vector Differences::noise(const Site& site) const {
  Vector spacing(site.x.size());
  for (Index j = 0; j < spacing.size(); ++j) {
    spacing[j] = 0.2 * std::cbrt(precision_) * scale(j, site.x[j]);
  }
  return estimate_noise(site, spacing);
}

bool Differences::can_refine(const Vector& x) const {
  if (scheme() == Scheme::complex_step) return false;
  if (steps_given()) return scheme() == Scheme::forward;
  if (scheme() != Scheme::five_point || fitted_steps_.size() == 0) return true;
  // Steps that were fitted far from here may suit this place no better than a guess.
  constexpr int most_refinements = 6;
  return refinements_ < most_refinements &&
         ((x - fitted_at_).cwiseAbs().array() > 100 * fitted_steps_.array()).any();
}

void Differences::refine(const Site& site, Matrix& jacobian) {
  const bool first = refinements_++ == 0;
  if (scheme() != Scheme::five_point) {
    settings_.scheme = first ? Scheme::central : Scheme::five_point;
  }
  if (steps_given()) return this->jacobian(site, jacobian);

  const Vector level = noise(site);
  const bool central = scheme() == Scheme::central;
  Vector steps(site.x.size());
  jacobian.resize(site.values.size(), site.x.size());
  stencil_.move_to(site.x);
  for (Index j = 0; j < steps.size(); ++j) {
    const double x = site.x[j], ceiling = (central ? 0.01 : 0.05) * scale(j, x);
    // The five-point formula can afford a longer step than the central one that came before it.
    const double start = std::abs(step(j, x)) * (first || central ? 1 : 10);
    bool sampled = fit_stencil(site, j, level, central ? 3 : 4, start, ceiling, stencil_);
    steps[j] = sampled ? std::abs(stencil_.step()) : start;
    // A variable that has no effect here gives no evidence for a long step.
    if (sampled && relative_change(site) == 0) steps[j] = std::min(steps[j], start);
    if (!sampled) sampled = stencil_.sample(site, j, start, 1);
    write_column(site, j, sampled, jacobian);
  }
  fitted_steps_ = std::move(steps);
  fitted_at_ = site.x;
  calibrated_ = true;
}

void Differences::hessian(const Site& site, Matrix& hessian) {
  const Index n = site.x.size();
  const double centre = site.values[0];
  hessian.setZero(n, n);
  const Vector level = steps_given() ? Vector::Zero(1) : noise(site);
  if (hessian_steps_.size() == 0) hessian_steps_.setZero(n);
  std::vector<Axis> axes(n);
  stencil_.move_to(site.x);
  for (Index j = 0; j < n; ++j) {
    const double x = site.x[j], size = scale(j, x);
    const double start = hessian_steps_[j] > 0 ? hessian_steps_[j] : 3e-4 * size;
    const double given = given_step(j, x);
    if (given != 0 ? stencil_.sample(site, j, given, 4)
                   : fit_stencil(site, j, level, 4, start, 0.01 * size, stencil_)) {
      axes[j] = axis_of(stencil_, centre);
      if (relative_change(site) > 0) hessian_steps_[j] = std::abs(stencil_.step());
      stencil_.difference(2, site.values, column_);
      hessian(j, j) = column_[0] / stencil_.step() / stencil_.step();
    } else if (!is_fixed(site.box, j)) {
      hessian(j, j) = not_a_number;
    }
  }

  Vector point = site.x;
  const auto corner = [&](Index i, Index j, int k) {
    for (const Index l : {i, j}) {
      point[l] =
          std::clamp(site.x[l] + axes[l].offsets[k], site.box.lower_at(l), site.box.upper_at(l));
    }
    site.sample(point, column_);
    for (const Index l : {i, j}) point[l] = site.x[l];
    const double twist = column_[0] - centre - axes[i].changes[k] - axes[j].changes[k];
    return twist / axes[i].offsets[k] / axes[j].offsets[k];
  };
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i < j; ++i) {
      if (!axes[i].sampled || !axes[j].sampled) continue;
      poll_interrupt();
      // One corner has an error of first order, which the opposite or the doubled one cancels.
      const double ahead = corner(i, j, 0);
      double entry = not_a_number;
      if (axes[i].symmetric && axes[j].symmetric) entry = (ahead + corner(i, j, 2)) / 2;
      if (!std::isfinite(entry)) entry = 2 * ahead - corner(i, j, 1);
      hessian(i, j) = hessian(j, i) = entry;
    }
  }
}

}  // namespace talweg
