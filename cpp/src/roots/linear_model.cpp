#include "linear_model.hpp"

#include <cmath>

#include "talweg/core/interrupt.hpp"

namespace talweg::roots {

void LinearModel::evaluate(const Vector& x, const Vector& values, const Vector& sizes) {
  const Index n = x.size();
  if (distrusts_ || (given_band_ && source() == Source::finite_difference)) {
    // Columns that share no row are differenced together (Curtis, Powell & Reid, 1974).
    const Index m = values.size();
    const Bandwidth given = given_band_.value_or(Bandwidth{m, n});
    band_ = {std::min(given.below, m - 1), std::min(given.above, n - 1)};
    jacobian_.setZero(m, n);
    const Index spacing = std::min(n, band_.below + band_.above + 1);
    for (Index first = 0; first < spacing; ++first) difference(x, values, sizes, first, spacing);
    return;
  }
  function_.jacobian(x, values, jacobian_);
  find_band();
  // An exact derivative may be infinite where the function is fine, as that of sqrt is at zero.
  // That of a rounded value is zero, and only a long step shows the slope.
  const bool may_be_stepped = source() == Source::exact && !function_.smooth();
  for (Index j = 0; j < n; ++j) {
    const double* column = jacobian_.col(j).data();
    double sum = 0;
    for (Index i = first_row(j); i < end_row(j); ++i) sum += std::abs(column[i]);
    if (!std::isfinite(sum)) difference(x, values, sizes, j, n);
    if (sum == 0 && may_be_stepped) {
      band_ = {jacobian_.rows() - 1, n - 1};
      difference(x, values, sizes, j, n, 1e-3);
    }
  }
}

void LinearModel::find_band() {
  if (const auto known = function_.bandwidth()) {
    band_ = {std::max<Index>(known->below, 0), std::max<Index>(known->above, 0)};
    return;
  }
  band_ = {0, 0};
  for (Index j = 0; j < jacobian_.cols(); ++j) {
    const double* column = jacobian_.col(j).data();
    for (Index i = 0; i < first_row(j); ++i) {
      if (column[i] != 0) band_.above = j - i;
    }
    for (Index i = jacobian_.rows() - 1; i >= end_row(j); --i) {
      if (column[i] != 0) band_.below = i - j;
    }
  }
}

// Fills columns first, first + spacing, ... with one-sided quotients, from whichever side is
// finite.
void LinearModel::difference(const Vector& x, const Vector& values, const Vector& sizes,
                             Index first, Index spacing, double relative_step) {
  poll_interrupt();
  Vector moved = x, shifted;
  for (const double share : {relative_step, -relative_step}) {
    for (Index j = first; j < x.size(); j += spacing) {
      moved[j] = x[j] + share * (sizes[j] > 0 ? sizes[j] : 1);
    }
    function_.values(moved, shifted);
    if (shifted.allFinite()) break;
  }
  for (Index j = first; j < x.size(); j += spacing) {
    for (Index i = first_row(j); i < end_row(j); ++i) {
      const double quotient = (shifted[i] - values[i]) / (moved[j] - x[j]);
      jacobian_(i, j) = std::isfinite(quotient) ? quotient : 0;
    }
  }
}

Vector LinearModel::term_sizes(const Vector& sizes) const {
  Vector terms = Vector::Zero(jacobian_.rows());
  for (Index j = 0; j < jacobian_.cols(); ++j) {
    const double *column = jacobian_.col(j).data(), size = sizes[j];
    for (Index i = first_row(j), end = end_row(j); i < end; ++i) {
      terms[i] += std::abs(column[i]) * size;
    }
  }
  return terms;
}

Vector LinearModel::balancing_weights(const Vector& values, const Vector& sizes) const {
  const Index n = jacobian_.cols();
  Vector terms = term_sizes(sizes).cwiseMax(values.cwiseAbs());
  // An equation that is zero in variables that are zero has no size yet. Such a variable takes the
  // move that would change a neighbouring equation by its whole size, and passes that on.
  std::vector<bool> sized(n, false);
  for (bool spreading = terms.minCoeff() == 0, forward = true; spreading; forward = !forward) {
    poll_interrupt();
    spreading = false;
    for (Index k = 0; k < n; ++k) {
      const Index j = forward ? k : n - 1 - k;
      if (sized[j]) continue;
      double move = infinity;
      for (Index i = first_row(j); i < end_row(j); ++i) {
        if (terms[i] > 0) move = std::min(move, terms[i] / std::abs(jacobian_(i, j)));
      }
      if (move == infinity) continue;
      sized[j] = spreading = true;
      for (Index i = first_row(j); i < end_row(j); ++i) {
        if (terms[i] == 0) terms[i] = std::abs(jacobian_(i, j)) * move;
      }
    }
  }
  for (double& term : terms) term = term > 0 ? 1 / std::clamp(term, 1e-300, 1e300) : 1;
  return terms;
}

Vector LinearModel::column_norms(const Vector& rows) const {
  Vector norms(jacobian_.cols());
  for (Index j = 0; j < norms.size(); ++j) {
    double squares = 0, largest = 0;
    for (Index i = first_row(j), end = end_row(j); i < end; ++i) {
      const double entry = std::abs(rows[i] * jacobian_(i, j));
      squares += entry * entry;
      largest = std::max(largest, entry);
    }
    norms[j] = largest > 1e-150 && largest < 1e150 ? std::sqrt(squares) : largest;
  }
  return norms;
}

Matrix LinearModel::weighted() const {
  Matrix a(jacobian_.rows(), jacobian_.cols());
  for (Index j = 0; j < a.cols(); ++j) {
    a.col(j) = jacobian_.col(j).cwiseProduct(rows_) * inverse_columns_[j];
  }
  return a;
}

void LinearModel::factor(const Vector& rows, const Vector& columns) {
  const Index n = jacobian_.cols();
  rows_ = rows;
  inverse_columns_ = columns.cwiseInverse();
  corrections_.clear();
  constexpr double least_pivot = 4 * epsilon;
  if (jacobian_.rows() == n && (n <= 8 || 4 * (band_.below + band_.above) <= n)) {
    form_ = Form::banded;
    banded_.reset(n, band_.below, band_.above);
    for (Index j = 0; j < n; ++j) {
      for (Index i = first_row(j), end = end_row(j); i < end; ++i) {
        banded_.at(i, j) = rows_[i] * jacobian_(i, j) * inverse_columns_[j];
      }
    }
    if (banded_.factor(least_pivot)) return;
  } else if (jacobian_.rows() == n) {
    form_ = Form::dense;
    if (dense_.factor(weighted()) &&
        dense_.factors().diagonal().cwiseAbs().minCoeff() > least_pivot) {
      return;
    }
  }
  form_ = Form::damped;
  const Matrix a = weighted(), normal = transpose_product(a, a);
  double damping = std::max(1e-12 * normal.diagonal().maxCoeff(), 1e-200);
  while (!damped_.factor(normal, damping) && damping < 1e200) damping *= 1e3;
}

Vector LinearModel::times(const Vector& z) const {
  Vector r = Vector::Zero(jacobian_.rows());
  for (Index j = 0; j < z.size(); ++j) {
    const double *column = jacobian_.col(j).data(), move = z[j] * inverse_columns_[j];
    for (Index i = first_row(j), end = end_row(j); i < end; ++i) r[i] += column[i] * move;
  }
  r.array() *= rows_.array();
  for (const Correction& correction : corrections_) r += correction.v.dot(z) * correction.u;
  return r;
}

Vector LinearModel::uncorrected_transpose_times(const Vector& r) const {
  Vector z(jacobian_.cols());
  for (Index j = 0; j < z.size(); ++j) {
    const double* column = jacobian_.col(j).data();
    double sum = 0;
    for (Index i = first_row(j), end = end_row(j); i < end; ++i) sum += column[i] * rows_[i] * r[i];
    z[j] = sum * inverse_columns_[j];
  }
  return z;
}

Vector LinearModel::transpose_times(const Vector& r) const {
  Vector z = uncorrected_transpose_times(r);
  for (const Correction& correction : corrections_) z += correction.u.dot(r) * correction.v;
  return z;
}

Vector LinearModel::solve(const Vector& r) const {
  Vector z = form_ == Form::banded  ? r
             : form_ == Form::dense ? dense_.solve(r)
                                    : damped_.solve(uncorrected_transpose_times(r));
  if (form_ == Form::banded) banded_.solve_in_place(z);
  for (const Correction& correction : corrections_) z -= correction.v.dot(z) * correction.w;
  return z;
}

// Broyden's first update (1965), with the inverse by the Sherman-Morrison formula.
bool LinearModel::correct(const Vector& z, const Vector& change) {
  Correction correction{change - times(z), z / z.squaredNorm(), {}};
  correction.w = solve(correction.u);
  const double ratio_of_determinants = 1 + correction.v.dot(correction.w);
  if (!(std::abs(ratio_of_determinants) > 1e-8 && std::abs(ratio_of_determinants) < 1e8)) {
    return false;
  }
  correction.w /= ratio_of_determinants;
  corrections_.push_back(std::move(correction));
  return true;
}

}  // namespace talweg::roots
