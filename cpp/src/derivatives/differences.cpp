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
  other.least_steps_ = least_steps_;
  other.precision_ = precision_;
  other.calibrated_ = calibrated_;
  return other;
}

double Differences::scale(Index j, double x) const {
  return std::max({std::abs(x), floors_[j], least_steps_.size() > 0 ? 20 * least_steps_[j] : 0});
}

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
  double size = default_ratio() * scale(j, x);
  if (fitted_steps_.size() > 0) {
    size = fitted_steps_[j] * std::max(1.0, std::abs(x) / scale(j, fitted_at_[j]));
  } else if (least_steps_.size() > 0 && scheme() != Scheme::complex_step) {
    size = std::max(size, least_steps_[j]);
  }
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

// The start may say nothing true about a variable's scale. Nor does |x|, when a large variable is
// passing through zero.
bool Differences::needs_test(Index j, double x) const {
  return !steps_given() && (!calibrated_ || reaches_[j] > 1e3 * scale(j, x));
}

// Takes a forward difference, and corrects the step if the result shows that it does not suit.
bool Differences::test_step(const Site& site, Index j) {
  const double x = site.x[j];
  const double h =
      std::max(std::sqrt(precision_) * scale(j, x), least_steps_.size() > 0 ? least_steps_[j] : 0);
  if (!stencil_.sample(site, j, x < 0 ? -h : h, 1)) return false;
  if (std::abs(stencil_.step()) < 0.5 * h) return true;
  return x == 0 && !calibrated_ && relative_change(site) > 0.01 ? shorten(site, j)
                                                                : lengthen(site, j);
}

// Either the function is near a zero and the slope holds, or the step is far too long.
bool Differences::shorten(const Site& site, Index j) {
  const auto resample = [&] {
    return stencil_.sample(site, j, std::sqrt(precision_) * floors_[j], 1);
  };
  // Over so short a step, rounding alone may change the slope by more than a hundredth.
  const auto holds = [&](const Vector& slope) {
    const Vector found = stencil_.values(0) - site.values, expected = stencil_.step() * slope;
    const double rounding = 64 * epsilon * site.values.cwiseAbs().maxCoeff();
    return (found / stencil_.step())
        .isApprox(slope, (found - expected).norm() <= rounding ? 0.2 : 0.01);
  };
  for (int attempt = 0; attempt < 4 && !site.values.isZero(0); ++attempt) {
    const Vector slope = (stencil_.values(0) - site.values) / stencil_.step();
    const double longer = std::exchange(floors_[j], floors_[j] * 1e-5);
    if (!resample() || relative_change(site) == 0 || holds(slope)) {
      floors_[j] = longer;
      return resample();
    }
    if (relative_change(site) < 1e-6) break;
  }
  return true;
}

bool Differences::lengthen(const Site& site, Index j) {
  const double x = site.x[j], usual = std::sqrt(precision_), first = stencil_.step();
  const double first_change = relative_change(site);
  // How far to look for a response where there is none: the variable may have no effect yet.
  const double blind = calibrated_ ? usual * reaches_[j]
                       : x == 0    ? 0.01
                                   : std::max(0.01 * std::abs(x), usual);
  double h = first;
  for (int attempt = 0; attempt < 8; ++attempt) {
    const double change = relative_change(site), length = std::abs(h);
    // Up to the usual step, less evidence is needed to lengthen one. After that, just enough digits
    // are wanted to steer by, since the cause may be a large constant rather than a large scale.
    const double limit = calibrated_ ? blind : usual;
    const bool short_step = length < 0.1 * limit;
    if (change >= (short_step ? 0.01 * usual : std::pow(precision_, 0.85))) break;
    double longer = change == 0  ? std::min(attempt < 4 ? 1e4 * length : infinity, blind)
                    : short_step ? std::min(length * usual / change, limit)
                                 : length * std::pow(precision_, 0.75) / change;
    if (calibrated_) longer = std::min(longer, blind);
    if (longer < 2 * length) break;
    if (!stencil_.sample(site, j, std::copysign(longer, h), 1)) {
      return stencil_.sample(site, j, first, 1);
    }
    h = stencil_.step();
    if (std::abs(h) < 0.5 * longer) break;
  }
  const double change = relative_change(site);
  if (h == first || change == 0) return true;

  // The response may come from curvature alone, as it does where the slope is zero.
  const Vector whole = stencil_.values(0) - site.values;
  if (!stencil_.sample(site, j, h / 2, 1)) return stencil_.sample(site, j, first, 1);
  const Vector bend = whole - (h / stencil_.step()) * (stencil_.values(0) - site.values);
  if (change > 100 * precision_ && bend.cwiseAbs().maxCoeff() > 0.1 * whole.cwiseAbs().maxCoeff()) {
    h = std::copysign(std::max(std::abs(first), std::abs(h) * std::sqrt(precision_ / change)), h);
    reaches_[j] = std::abs(x);
    if (!stencil_.sample(site, j, h, 1)) return false;
  } else if (!calibrated_ && first_change == 0 && change * first / h > 1e3 * precision_) {
    // The first step should have shown. The function rounds its argument or its value.
    precision_ = single_epsilon;
    return true;
  }
  floors_[j] = std::max(floors_[j], std::min(std::abs(h) / usual, std::max(1.0, reaches_[j])));
  if (std::abs(h) > 2 * usual * scale(j, x)) {
    if (least_steps_.size() == 0) least_steps_.setZero(site.x.size());
    least_steps_[j] = std::abs(h);
  }
  return true;
}

void Differences::detect_single_precision(const Site& site) {
  if (calibrated_ || steps_given() || !fits_single_precision(site.values)) return;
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

void Differences::test_steps(const Site& site) {
  stencil_.move_to(site.x);
  detect_single_precision(site);
  for (Index j = 0; j < site.x.size(); ++j) {
    if (needs_test(j, site.x[j])) test_step(site, j);
  }
  calibrated_ = true;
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
  detect_single_precision(site);
  const double precision = precision_;
  for (Index j = 0; j < site.x.size(); ++j) {
    const double x = site.x[j];
    reaches_[j] = std::max(reaches_[j], std::abs(x));
    bool sampled = fitted_steps_.size() == 0 && needs_test(j, x) && test_step(site, j);
    if (precision_ != precision) return this->jacobian(site, jacobian);
    if (!sampled || samples() > 1) sampled = stencil_.sample(site, j, step(j, x), samples());
    // A very narrow interval may have room for one sample only.
    if (!sampled && samples() > 1) sampled = stencil_.sample(site, j, step(j, x), 1);
    write_column(site, j, sampled, jacobian);
  }
  calibrated_ = true;
}

Vector Differences::noise(const Site& site) const {
  Vector spacing(site.x.size());
  for (Index j = 0; j < spacing.size(); ++j) {
    spacing[j] = std::max(0.2 * std::cbrt(precision_) * scale(j, site.x[j]),
                          least_steps_.size() > 0 ? 0.1 * least_steps_[j] : 0);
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

  test_steps(site);
  const Vector level = noise(site);
  const bool central = scheme() == Scheme::central;
  Vector steps(site.x.size());
  jacobian.resize(site.values.size(), site.x.size());
  for (Index j = 0; j < steps.size(); ++j) {
    const double x = site.x[j];
    const double start = std::min(std::abs(step(j, x)), 0.1 * scale(j, x));
    bool sampled = fit_stencil(site, j, level, central ? 3 : 4, start, scale(j, x), stencil_);
    steps[j] = sampled ? std::abs(stencil_.step()) : start;
    // A variable that has no effect here gives no evidence for a long step.
    if (sampled && relative_change(site) == 0) steps[j] = std::min(steps[j], start);
    if (!sampled) sampled = stencil_.sample(site, j, start, 1);
    write_column(site, j, sampled, jacobian);
  }
  fitted_steps_ = std::move(steps);
  fitted_at_ = site.x;
}

void Differences::hessian(const Site& site, Matrix& hessian) {
  const Index n = site.x.size();
  const double centre = site.values[0];
  hessian.setZero(n, n);
  test_steps(site);
  const Vector level = steps_given() ? Vector::Zero(1) : noise(site);
  if (hessian_steps_.size() == 0) hessian_steps_.setZero(n);
  std::vector<Axis> axes(n);
  for (Index j = 0; j < n; ++j) {
    const double x = site.x[j], size = scale(j, x);
    const double start = hessian_steps_[j] > 0 ? hessian_steps_[j] : 3e-4 * size;
    const double given = given_step(j, x);
    if (given != 0 ? stencil_.sample(site, j, given, 4)
                   : fit_stencil(site, j, level, 4, start, size, stencil_)) {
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
