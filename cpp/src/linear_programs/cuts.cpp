// Chooses the equations from which to derive cuts, and the cuts to keep.
#include "cuts.hpp"

#include "rounding.hpp"

namespace talweg::simplex {
namespace {

class Separation {
 public:
  Separation(const Simplex& optimal, int model_rows)
      : simplex_(optimal),
        program_(optimal.tableau().program()),
        n_(program_.columns()),
        model_rows_(model_rows),
        by_rows_(program_.matrix.transposed(program_.rows())),
        rounding_(optimal, by_rows_, model_rows),
        equation_(n_ + program_.rows()) {}

  // Adds rows to this one, each to cancel the continuous variable that is furthest from its bounds.
  void from_model_row(int row) {
    if (rounding_.is_variable_bound(row)) return;
    equation_.clear();
    used_.clear();
    add_row(row, 1);
    for (const double sign : {1.0, -1.0}) keep(rounding_.cover(equation_.terms(), sign));
    do {
      bool found = false;
      for (const double sign : {1.0, -1.0})
        found |= keep(rounding_.searched(equation_.terms(), sign));
      if (found) return;
    } while (used_.size() < 6 && cancel_one());
  }

  // The equation is recomputed from the multipliers, so it holds whatever the tableau's error.
  void from_tableau_row(int row) {
    const Values y = simplex_.row_multipliers(row);
    Values products(n_), magnitudes(n_);
    simplex_routines().multiply_transposed(view(program_), y.data(), products.data(),
                                           magnitudes.data());
    equation_.clear();
    for (int j = 0; j < n_; ++j) {
      if (std::fabs(products[j]) > 1e-12 * magnitudes[j]) equation_.add(j, -products[j]);
    }
    for (int i = 0; i < program_.rows(); ++i) {
      if (y[i] != 0) equation_.add(n_ + i, y[i]);
    }
    keep(rounding_.plain(equation_.terms()));
  }

  // Deep and sparse cuts first, and none that is nearly parallel to an earlier one.
  std::vector<Cut> select(int most) {
    const auto merit = [&](const Cut& cut) {
      return cut.depth / (1 + static_cast<double>(cut.terms.size()) / n_);
    };
    std::vector<std::pair<double, int>> order;
    for (const Cut& cut : cuts_) order.emplace_back(-merit(cut), static_cast<int>(order.size()));
    std::ranges::sort(order);
    std::vector<Cut> chosen;
    Values dense(n_);
    for (const auto& entry : order) {
      if (std::ssize(chosen) >= most) break;
      poll_interrupt();
      Cut& cut = cuts_[entry.second];
      for (const Term& term : cut.terms) dense[term.variable] = term.coefficient;
      const bool parallel = std::ranges::any_of(chosen, [&](const Cut& earlier) {
        double cosine = 0;
        for (const Term& term : earlier.terms) cosine += term.coefficient * dense[term.variable];
        return cosine > 0.9;
      });
      for (const Term& term : cut.terms) dense[term.variable] = 0;
      if (!parallel) chosen.push_back(std::move(cut));
    }
    return chosen;
  }

 private:
  bool keep(std::optional<Cut> cut) {
    if (cut) cuts_.push_back(std::move(*cut));
    return cut.has_value();
  }

  void add_row(int row, double factor) {
    used_.push_back(row);
    equation_.add(n_ + row, -factor);
    for (int k = by_rows_.starts[row]; k < by_rows_.starts[row + 1]; ++k) {
      equation_.add(by_rows_.rows[k], factor * by_rows_.values[k]);
    }
  }

  bool cancel_one() {
    const SparseColumns& a = program_.matrix;
    int best_row = -1;
    double furthest = 1e-6, best_factor = 0;
    for (const auto& [j, coefficient] : equation_.terms()) {
      if (j >= n_ || coefficient == 0 || program_.is_integer(j)) continue;
      const double distance = rounding_.distance_to_bounds(j);
      if (distance <= furthest) continue;
      double least_slack = unbounded;
      for (int k = a.starts[j]; k < a.starts[j + 1] && a.rows[k] < model_rows_; ++k) {
        const int row = a.rows[k];
        const double factor = -coefficient / a.values[k];
        const double slack = rounding_.distance_to_bounds(n_ + row) / std::fabs(a.values[k]);
        if (slack >= std::min(least_slack, distance) || std::fabs(factor) > 1e4 ||
            std::fabs(factor) < 1e-4 || std::ranges::find(used_, row) != used_.end()) {
          continue;
        }
        least_slack = slack;
        furthest = distance;
        best_row = row;
        best_factor = factor;
      }
    }
    if (best_row >= 0) add_row(best_row, best_factor);
    return best_row >= 0;
  }

  const Simplex& simplex_;
  const LinearProgram& program_;
  int n_, model_rows_;
  SparseColumns by_rows_;
  Rounding rounding_;
  TermSum equation_;
  std::vector<int> used_;
  std::vector<Cut> cuts_;
};

}  // namespace

std::vector<Cut> find_cuts(const Simplex& optimal, int model_rows, int most, Budget& budget) {
  Separation separation(optimal, model_rows);
  for (int i = 0; i < model_rows && !budget.is_spent(); ++i) separation.from_model_row(i);

  const DenseTableau& tableau = optimal.tableau();
  std::vector<std::pair<double, int>> fractional;
  for (int i = 0; i < tableau.rows(); ++i) {
    const int k = tableau.basic(i);
    if (k >= tableau.columns() || !tableau.program().is_integer(k)) continue;
    const double distance = std::fabs(optimal.value(k) - std::round(optimal.value(k)));
    if (distance > 0.01) fractional.emplace_back(-distance, i);
  }
  std::ranges::sort(fractional);
  for (int k = 0; k < std::ssize(fractional) && k < most && !budget.is_spent(); ++k) {
    separation.from_tableau_row(fractional[k].second);
  }
  return separation.select(most);
}

}  // namespace talweg::simplex
