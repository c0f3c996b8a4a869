#include "residue.hpp"

namespace talweg::simplex {
namespace {

constexpr double rounding = 1e-15, largest_residue = 1e-13;

bool is_residue(double value, double beside) {
  return std::fabs(value) <= std::min(rounding * beside, largest_residue);
}

}  // namespace

std::optional<LinearProgram> without_residue(const LinearProgram& program, Residue kind) {
  const SparseColumns& a = program.matrix;
  const auto is_tiny = [](double value) { return std::fabs(value) <= largest_residue; };
  if (kind == Residue::entries && std::ranges::none_of(a.values, is_tiny)) return {};
  const Values row_sizes = row_maxima(program, Values(program.columns(), 1));
  const double overall = largest_magnitude(row_sizes.data(), row_sizes.size());

  LinearProgram cleaned = program;
  cleaned.matrix = {};
  std::vector<char> dropped(program.rows());
  for (int i = 0; kind == Residue::rows && i < program.rows(); ++i) {
    const double excess = std::max({program.row_lower[i], -program.row_upper[i], 0.0});
    dropped[i] = (row_sizes[i] > 0 || excess > 0) && is_residue(row_sizes[i], overall) &&
                 is_residue(excess, 10 * overall);
    if (!dropped[i]) continue;
    cleaned.row_lower[i] = -unbounded;
    cleaned.row_upper[i] = unbounded;
  }
  for (int j = 0; j < program.columns(); ++j) {
    const int first = a.starts[j], end = a.starts[j + 1];
    const double column_size = std::max(largest_magnitude(a.values.data() + first, end - first),
                                        std::fabs(program.cost[j]));
    for (int k = first; k < end; ++k) {
      const int i = a.rows[k];
      if (dropped[i] || is_residue(a.values[k], std::min(row_sizes[i], column_size))) continue;
      cleaned.matrix.add(i, a.values[k]);
    }
    cleaned.matrix.end_column();
  }
  const bool found = kind == Residue::rows ? std::ranges::count(dropped, 0) < program.rows()
                                           : cleaned.matrix.rows.size() < a.rows.size();
  if (!found) return {};
  return cleaned;
}

bool residue_is_harmless(const LinearProgram& original, const Values& x, Values& activities) {
  const int m = original.rows();
  const Values row_sizes = row_maxima(original, Values(original.columns(), 1));
  Values exact(m), magnitudes(m);
  simplex_routines().multiply(view(original), x.data(), exact.data(), magnitudes.data());
  for (int i = 0; i < m; ++i) {
    const double size = row_sizes[i] <= largest_residue ? 1 : std::min(1.0, row_sizes[i]);
    if (!(std::fabs(exact[i] - activities[i]) <= 1e-12 * (size + magnitudes[i]))) return false;
  }
  activities = std::move(exact);
  return true;
}

}  // namespace talweg::simplex
