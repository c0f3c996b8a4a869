#include "talweg/derivatives/check.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

namespace talweg {
namespace {

struct Fault {
  Index output, variable;
  double claimed, measured;
};

struct Slopes {
  Vector values, errors;
};

// The second difference is the gap between the two one-sided slopes, so any slope that a kink
// allows lies within these errors.
Slopes slopes_of(const Site& line, const Vector& noise, const Stencil& stencil, bool kinks) {
  Slopes slopes;
  Vector difference;
  stencil.difference(1, line.values, slopes.values);
  stencil_noise(line, 0, noise, stencil, slopes.errors);
  slopes.errors *= 10 * stencil.amplification(1);
  for (int order = kinks ? 2 : 3; order <= 4; ++order) {
    stencil.difference(order, line.values, difference);
    slopes.errors += difference.cwiseAbs();
  }
  slopes.values /= stencil.step();
  slopes.errors /= std::abs(stencil.step());
  return slopes;
}

// Tests a range of variables at once along one direction, and halves the ranges that fail. A right
// derivative thus costs a few dozen evaluations, however many variables there are.
class Search {
 public:
  Search(const Site& site, const Vector& scales, const Matrix& claimed)
      : site_(site), claimed_(claimed), direction_(scales), floors_(site.values.cwiseAbs()) {
    for (Index j = 0; j < scales.size(); ++j) {
      const double up = site.box.upper_at(j) - site.x[j], down = site.x[j] - site.box.lower_at(j);
      // Irregular lengths and signs keep the errors of several entries from cancelling.
      const double phase = std::fmod(0.6180339887498949 * static_cast<double>(j + 1), 1.0);
      const double length = std::min(scales[j] * (0.5 + phase), std::max({up, down, 0.0}));
      const bool rises = std::min(up, down) >= length ? phase < 0.5 : up >= down;
      direction_[j] = !claimed.col(j).allFinite() ? 0 : rises ? length : -length;
      if (direction_[j] != 0) floors_ = floors_.cwiseMax(length * claimed.col(j).cwiseAbs());
    }
    // A slope this small beside the rest of its row could be lost to the user's own rounding.
    floors_ = 1e-7 * floors_.array() + 1e-14 * floors_.maxCoeff();
  }

  std::vector<Fault> faults() {
    examine(0, site_.x.size());
    return faults_;
  }

 private:
  void examine(Index first, Index count) {
    constexpr Index tested_singly = 6;
    constexpr std::size_t most_faults = 3;
    if (faults_.size() == most_faults || probes_left_ == 0) return;
    if (count == 1) {
      if (const auto fault = probe(first, 1)) faults_.push_back(*fault);
    } else if (count <= tested_singly || probe(first, count)) {
      examine(first, count / 2);
      examine(first + count / 2, count - count / 2);
    }
  }

  std::optional<Fault> probe(Index first, Index count) {
    // The line is x + (t - 1) d, so that rounding in t has the size of rounding in x.
    const Vector origin = Vector::Ones(1);
    Box range{Vector::Constant(1, -infinity), Vector::Constant(1, infinity)};
    Vector expected = Vector::Zero(site_.values.size()), point = site_.x;
    bool moves = false;
    for (Index j = first; j < first + count; ++j) {
      const double d = direction_[j];
      if (d == 0) continue;
      moves = true;
      expected += d * claimed_.col(j);
      const double a = 1 + (site_.box.lower_at(j) - site_.x[j]) / d;
      const double b = 1 + (site_.box.upper_at(j) - site_.x[j]) / d;
      range.lower[0] = std::max(range.lower[0], std::min(a, b));
      range.upper[0] = std::min(range.upper[0], std::max(a, b));
    }
    if (!moves) return std::nullopt;
    --probes_left_;
    const Sampler along = [&](const Vector& t, Vector& values) {
      point.segment(first, count) =
          site_.x.segment(first, count) + (t[0] - 1) * direction_.segment(first, count);
      site_.box.clamp(point);
      site_.sample(point, values);
    };
    const Site line{along, range, origin, site_.values};

    const Vector noise = estimate_noise(line, Vector::Constant(1, 1e-6));
    Stencil stencil;
    stencil.move_to(origin);
    if (!fit_stencil(line, 0, noise, 3, 1e-5, 1, stencil)) return std::nullopt;
    // The curvature of many variables together would hide one wrong entry.
    const Slopes fine = slopes_of(line, noise, stencil, count == 1);
    // One wrong entry is a smaller share of a sum than of itself.
    const double share = count == 1 ? 1e-3 : 1e-6;
    const Vector allowed = fine.errors + floors_ + share * expected.cwiseAbs();
    if (!((fine.values - expected).cwiseAbs().array() > allowed.array()).any()) return std::nullopt;

    // A true slope comes out the same with another step, which one made of noise does not.
    if (!stencil.sample(line, 0, 7.3 * std::abs(stencil.step()), 4)) return std::nullopt;
    const Slopes coarse = slopes_of(line, noise, stencil, count == 1);
    std::optional<Fault> worst;
    double worst_excess = 1;
    for (Index i = 0; i < expected.size(); ++i) {
      const double margin = allowed[i] + 10 * std::abs(coarse.values[i] - fine.values[i]);
      const double excess = std::abs(fine.values[i] - expected[i]) / margin;
      if (!(excess > worst_excess)) continue;
      worst_excess = excess;
      const double measured = std::abs(fine.values[i]) > floors_[i] ? fine.values[i] : 0;
      worst = Fault{i, first, claimed_(i, first), measured / direction_[first] + 0.0};
    }
    if (!worst) return worst;

    // A function that oscillates between those samples may have the claimed slope on a finer scale.
    const Index i = worst->output;
    if (stencil.sample(line, 0, 1e-10, 2)) {
      Vector change;
      stencil.difference(1, line.values, change);
      const double miss = std::abs(change[i] / stencil.step() - expected[i]);
      if (miss < 0.1 * std::abs(fine.values[i] - expected[i])) return std::nullopt;
    }
    return worst;
  }

  const Site& site_;
  const Matrix& claimed_;
  Vector direction_, floors_;
  std::vector<Fault> faults_;
  int probes_left_ = 100;
};

}  // namespace

std::optional<Verdict> check_derivative(const Site& site, const Vector& scales,
                                        const Matrix& claimed, const std::string& name) {
  if (site.values.size() == 0 || !site.values.allFinite()) return std::nullopt;
  const std::vector<Fault> faults = Search(site, scales, claimed).faults();
  if (faults.empty()) return std::nullopt;
  std::string message = "The derivative from " + name + " disagrees with the function:";
  for (const Fault& fault : faults) {
    message += &fault == faults.data() ? " " : "; ";
    message += claimed.rows() == 1 ? formatted("component %td", fault.variable)
                                   : formatted("entry [%td, %td]", fault.output, fault.variable);
    message += formatted(" is %.6g, but differences give %.6g", fault.claimed, fault.measured);
  }
  return Verdict{Reason::wrong_derivative, message + ". Correct it, or leave it out."};
}

std::optional<Verdict> check_derivative(BlackBox& function, const Vector& x,
                                        const std::string& name) {
  const Counts before = function.counts;
  const Vector values = function.values(x);
  Matrix claimed;
  function.jacobian(x, &values, claimed);
  const Sampler sample = [&](const Vector& point, Vector& found) {
    found = function.values(point);
  };
  const auto verdict =
      check_derivative({sample, function.box(), x, values}, function.scales(x), claimed, name);
  function.counts = before;
  return verdict;
}

}  // namespace talweg
