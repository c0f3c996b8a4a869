#include "curvature.hpp"

#include <utility>

#include "direction.hpp"
#include "krylov.hpp"
#include "probes.hpp"
#include "talweg/core/interrupt.hpp"
#include "talweg/dense/algebra.hpp"

namespace talweg::minimization {
namespace {

// Up to this many free variables, the whole Hessian and its eigenvectors are found.
constexpr Index most_dense = 300;

// With a unit diagonal, the eigenvectors mix a flat variable with a stiff one, and each then looks
// flat. A rotation that makes them orthogonal in units of the extent parts the two again. They keep
// a curvature of 1, and the flattest comes first.
void unmix(const Run& run, std::vector<Vector>& directions) {
  const Index count = std::ssize(directions);
  if (count < 2) return;
  Matrix relative(run.n, count);
  for (Index k = 0; k < count; ++k) relative.col(k) = directions[k].cwiseQuotient(run.extent);
  const Matrix bounded = relative / relative.cwiseAbs().maxCoeff();
  if (!bounded.allFinite()) return;
  const Matrix turned =
      product(relative, symmetric_spectrum(transpose_product(bounded, bounded)).vectors);
  for (Index k = 0; k < count; ++k) {
    directions[k] = turned.col(count - 1 - k).cwiseProduct(run.extent);
  }
}

Curvature dense_curvature(Run& run, const Vector& mask) {
  const Vector& gradient = run.at.gradient;
  std::vector<Index> free;
  for (Index i = 0; i < run.n; ++i) {
    if (mask[i] != 0) free.push_back(i);
  }
  const Index count = std::ssize(free);
  Matrix hessian;
  run.hessian(hessian);
  hessian = hessian.array().isFinite().select(hessian, 0.0);

  // Scaling to a unit diagonal makes the eigenvalues independent of the variables' units.
  Curvature curvature;
  const double level = std::max({run.depth(), std::abs(run.at.value), 1e-280});
  Vector widths(count);
  for (Index k = 0; k < count; ++k) {
    const Index i = free[k];
    const double extent = run.extent[i], diagonal = hessian(i, i);
    double stiffness = std::abs(diagonal) * extent * extent;
    stiffness = std::max(stiffness, 1e-6 * std::abs(gradient[i]) * extent);
    widths[k] = extent / std::sqrt(stiffness > 1e-280 ? stiffness : level);
    curvature.rounding += std::max(diagonal, 0.0) * std::pow(4 * epsilon * run.at.x[i], 2);
  }
  Matrix scaled(count, count);
  for (Index l = 0; l < count; ++l) {
    for (Index k = 0; k < count; ++k)
      scaled(k, l) = widths[k] * hessian(free[k], free[l]) * widths[l];
  }
  const Spectrum spectrum = symmetric_spectrum(scaled);
  const bool differenced = run.objective.second_derivatives() == Source::finite_difference;
  const double accuracy = (differenced ? 1e-7 : 1e-14) * spectrum.values.cwiseAbs().maxCoeff();
  const double weak = std::max(1e-4 * run.depth(), (run.analytic() ? 1e3 : 1e8) * run.resolution());

  // Where there is no curvature, a slope below this is the gradient's own error.
  const double steep = (run.analytic() ? 1e-10 : 1e-6) * level + 1e3 * run.noise;

  Matrix factor = Matrix::Zero(run.n, count);
  Vector firm_step = Vector::Zero(run.n);
  std::vector<Vector> shallow, others;
  for (Index l = 0; l < count; ++l) {
    Vector v = Vector::Zero(run.n);
    for (Index k = 0; k < count; ++k) v[free[k]] = widths[k] * spectrum.vectors(k, l);
    const double reach = 1 / v.cwiseQuotient(run.extent).cwiseAbs().maxCoeff();
    const double slope = gradient.dot(v);
    double eigenvalue = spectrum.values[l];
    const bool firm = eigenvalue > accuracy;
    const bool doubtful = !firm || eigenvalue * reach * reach <= weak;
    if (std::abs(eigenvalue) > accuracy) {
      firm_step -= slope / std::abs(eigenvalue) * v;
      curvature.concave |=
          eigenvalue < -1e5 * accuracy && -eigenvalue * reach * reach > 100 * level;
    } else if (std::abs(slope) * reach > steep) {
      firm_step -= std::copysign(reach, slope) * v;
    }
    if (!firm) {
      eigenvalue = std::max({std::abs(eigenvalue), std::abs(slope) / reach, 1e-15});
    }
    factor.col(l) = v / std::sqrt(eigenvalue);
    (!firm ? curvature.directions : doubtful ? shallow : others).push_back(factor.col(l));
  }
  unmix(run, shallow);
  curvature.doubtful = curvature.directions.size();
  for (Vector& v : shallow) {
    const double length = v.cwiseQuotient(run.extent).cwiseAbs().maxCoeff();
    curvature.directions.push_back(std::move(v));
    if (weak * length * length >= 1) curvature.doubtful = curvature.directions.size();
  }
  for (Vector& v : others) curvature.directions.push_back(std::move(v));
  curvature.firm = {-0.5 * gradient.dot(firm_step), run.distance(firm_step)};

  curvature.inverse = product_transpose(factor, factor);
  double widest = 0;
  for (Index k = 0; k < count; ++k) widest = std::max(widest, widths[k] / run.extent[free[k]]);
  curvature.scale = run.extent;
  for (Index k = 0; k < count; ++k) curvature.scale[free[k]] = widths[k] / widest;
  for (Index i = 0; i < run.n; ++i) {
    if (mask[i] != 0) continue;
    const double extent = run.extent[i];
    const double stiffness = std::max({hessian(i, i), std::abs(gradient[i]) / extent, 1e-280});
    curvature.inverse(i, i) = run.fixed(i) ? std::pow(extent * widest, 2) : 1 / stiffness;
    curvature.scale[i] = std::min(extent, 1 / (widest * std::sqrt(stiffness)));
  }
  model_step(run, curvature.inverse, hessian, curvature.step);
  return curvature;
}

// For a Hessian too large to hold: equilibrates it from products with random vectors (Bradley and
// Murray, 2011), and then solves for the Newton step.
Curvature sampled_curvature(Run& run, const Vector& mask) {
  const auto product = [&](const Vector& v, Vector& image) {
    run.hessian_product(v, image);
    image.array() *= mask.array();
  };
  Curvature curvature;
  Vector widths = run.scale, sample(run.n), image, rows(run.n);
  for (int round = 0; round < 4; ++round) {
    rows.setZero();
    for (int draw = 0; draw < 3; ++draw) {
      poll_interrupt();
      for (Index i = 0; i < run.n; ++i) sample[i] = mask[i] * widths[i] * run.random();
      product(sample, image);
      rows += image.cwiseProduct(widths).cwiseAbs();
    }
    if (!rows.allFinite() || rows.isZero(0)) break;
    const double typical = std::exp((rows.array() > 0).select(rows.array().log(), 0.0).sum() /
                                    static_cast<double>((rows.array() > 0).count()));
    curvature.rounding = rows.dot((4 * epsilon * run.at.x).cwiseQuotient(widths).cwiseAbs2()) / 3;
    // Rows within a factor of the usual differ by chance alone.
    const auto ratio = rows.array() / typical;
    const auto odd = ratio > 0 && (ratio > 30 || ratio < 1.0 / 30);
    if (!odd.any()) break;
    widths = odd.select(widths.array() / ratio.sqrt(), widths.array());
  }
  curvature.scale = widths / widths.cwiseQuotient(run.extent).maxCoeff();

  const auto preconditioner = [&](const Vector& v, Vector& result) {
    result = v.cwiseProduct(widths.cwiseAbs2());
  };
  const Vector gradient = run.at.gradient.cwiseProduct(mask);
  const Index budget = std::min(2 * run.n, 30 + run.monitor.iterations());
  const double tolerance = 1e-5 * gradient.cwiseProduct(widths).norm();
  KrylovSolution newton =
      conjugate_gradients(product, preconditioner, -gradient, widths, tolerance, budget);
  if (newton.bend.size() == 0) {
    // By symmetry the gradient may have no part in the direction that leads off a saddle.
    for (Index i = 0; i < run.n; ++i) sample[i] = mask[i] * run.random() / widths[i];
    newton.bend = conjugate_gradients(product, preconditioner, sample, widths, 0.05, budget).bend;
  }
  if (newton.bend.size() > 0) curvature.directions.push_back(std::move(newton.bend));
  curvature.doubtful = curvature.directions.size();
  curvature.firm = {-0.5 * gradient.dot(newton.x), run.distance(newton.x)};
  run.place(1, newton.x, curvature.step);
  curvature.step = run.box.empty() ? newton.x : Vector(curvature.step - run.at.x);
  if (!(gradient.dot(curvature.step) < 0)) {
    preconditioner(gradient, sample);
    run.place(-opening_step(run, widths), sample, curvature.step);
    curvature.step -= run.at.x;
  }
  return curvature;
}

}  // namespace

Curvature measure_curvature(Run& run, const Vector& mask) {
  const bool dense = run.n <= 2 * most_dense && mask.sum() <= most_dense;
  return dense ? dense_curvature(run, mask) : sampled_curvature(run, mask);
}

bool values_agree(Run& run, const Curvature& curvature) {
  if (curvature.concave && run.box.empty()) return false;
  const auto bend = [&](const Vector& step) {
    double sum = 0;
    for (const double side : {1, -1}) {
      run.place(side, step, run.trial.x);
      if (run.trial.x != run.at.x + side * step) return not_a_number;
      sum += run.value(run.trial.x) - run.at.value;
    }
    return sum;
  };
  const double expected = 30 * (significant_change(run) + curvature.rounding);
  const bool has_room = expected < 1e-6 * std::max(run.depth(), std::abs(run.at.value));
  const std::size_t count = curvature.directions.size();
  for (std::size_t k = count; k > curvature.doubtful && k + most_walks > count; --k) {
    const Vector step = std::sqrt(expected) * curvature.directions[k - 1];
    const double found = bend(step);
    if (found < 0.1 * expected || (has_room && bend(30 * step) < 100 * found)) return false;
  }
  return true;
}

}  // namespace talweg::minimization
