#include <algorithm>
#include <cmath>

#include "binding.hpp"
#include "talweg/constrained/quadratic_program.hpp"
#include "talweg/constrained/sqp.hpp"

namespace talweg::bindings {
namespace {

using Positions = ArrayOf<std::int64_t>;

/// From a dense array or from Triplets. Positions that Triplets repeat stay separate entries.
SparseEntries to_sparse_entries(py::handle matrix, Index rows, Index columns) {
  SparseEntries sparse{rows, columns, {}};
  const auto add = [&](std::int64_t i, std::int64_t j, double value) {
    if (i < 0 || i >= rows || j < 0 || j >= columns) {
      throw py::value_error("a matrix has an entry outside its shape");
    }
    if (value != 0) sparse.entries.push_back({static_cast<int>(i), static_cast<int>(j), value});
  };
  if (py::isinstance<py::tuple>(matrix)) {
    const auto i = matrix.attr("rows").cast<Positions>();
    const auto j = matrix.attr("columns").cast<Positions>();
    const auto values = matrix.attr("values").cast<Array>();
    const Index count = std::min({i.size(), j.size(), values.size()});
    for (Index k = 0; k < count; ++k) add(i.data()[k], j.data()[k], values.data()[k]);
  } else {
    const auto dense = matrix.cast<Array>();
    for (Index k = 0; k < dense.size(); ++k) add(k / columns, k % columns, dense.data()[k]);
  }
  return sparse;
}

py::dict quadratic_program_fields(py::handle Q, const Array& c, py::handle A, const Array& lower,
                                  const Array& upper, int method, double tolerance,
                                  Index iterations, double seconds) {
  const Index n = c.size(), m = lower.size() - n;
  if (n == 0 || m < 0 || upper.size() != n + m) throw py::value_error("the sizes do not match");
  const QuadraticProgram program{to_sparse_entries(Q, n, n), to_sparse_entries(A, m, n),
                                 to_vector(c), to_vector(lower), to_vector(upper)};
  QuadraticSolution solution;
  {
    const Unlocked unlocked;
    solution = solve_quadratic_program(
        program,
        {static_cast<QuadraticMethod>(method), tolerance, {iterations, unlimited, seconds}});
  }
  py::dict fields = to_fields(solution.verdict);
  const bool found = solution.x.size() > 0;
  fields["x"_key] = found ? py::object(to_array(solution.x)) : py::none();
  fields["fun"_key] = found ? py::object(py::float_(solution.value)) : py::none();
  fields["multipliers"_key] = found ? py::object(to_array(solution.multipliers)) : py::none();
  fields["nit"_key] = solution.iterations;
  fields["method"_key] =
      solution.method == QuadraticMethod::active_set ? "active-set" : "interior-point";
  fields["conflict"_key] = solution.conflict;
  return fields;
}

/// A limit may be one number for all rows.
Vector to_row_limits(py::handle limits, Index rows) {
  if (py::isinstance<py::float_>(limits)) return Vector::Constant(rows, limits.cast<double>());
  return to_vector(limits.cast<Array>());
}

/// A row and one of its limits, written as c = 0 or c >= 0.
struct OneSidedRow {
  Index constraint, output;
  double multiplier;
  bool active, violated;
};

/// In the order of SciPy's SLSQP: equations, and then each constraint's lower limits followed by
/// its upper ones, with the constraints that also hold equations last.
std::vector<OneSidedRow> list_one_sided(const std::vector<Constraint>& constraints,
                                        const ConstrainedSolution& solution) {
  std::vector<OneSidedRow> equations, inequalities, last;
  Index first = 0, index = 0;
  for (const auto& [function, matrix, lower, upper] : constraints) {
    const bool mixed = (lower.array() == upper.array()).any();
    for (const double sign : {1.0, -1.0}) {
      for (Index i = 0; i < lower.size(); ++i) {
        const double slack = sign * (solution.rows[first + i] - (sign > 0 ? lower : upper)[i]);
        const double multiplier = sign * solution.multipliers[first + i];
        const double tolerance = solution.row_tolerances[first + i];
        if (lower[i] == upper[i]) {
          if (sign < 0) continue;
          equations.push_back({index, i, multiplier, true, !(std::abs(slack) <= tolerance)});
        } else if (std::isfinite((sign > 0 ? lower : upper)[i])) {
          (mixed ? last : inequalities)
              .push_back({index, i, multiplier > 0 ? multiplier : 0,
                          multiplier > 0 || slack <= tolerance, !(slack >= -tolerance)});
        }
      }
    }
    first += lower.size();
    ++index;
  }
  equations.insert(equations.end(), inequalities.begin(), inequalities.end());
  equations.insert(equations.end(), last.begin(), last.end());
  return equations;
}

py::dict sqp_fields(Objective& objective, const py::list& parts, py::handle bounds,
                    const Array& start, Monitor& monitor, double tolerance) {
  std::vector<Constraint> constraints;
  bool interpreted = objective.execution() == Execution::interpreted;
  for (const py::handle entry : parts) {
    const auto part = entry.cast<py::tuple>();
    Constraint& constraint = constraints.emplace_back();
    if (py::isinstance<py::array>(part[0])) {
      constraint.matrix = to_matrix(part[0].cast<Array>());
    } else {
      constraint.function = &part[0].cast<VectorFunction&>();
      interpreted |= constraint.function->execution() == Execution::interpreted;
    }
    const Index rows =
        constraint.function ? constraint.function->outputs() : constraint.matrix.rows();
    constraint.lower = to_row_limits(part[1], rows);
    constraint.upper = to_row_limits(part[2], rows);
  }
  const Box box = to_box(bounds, objective.size());
  Vector x = to_vector(start);
  ConstrainedSolution solution;
  {
    const Unlocked unlocked(!interpreted);
    solution = minimize_sqp(objective, constraints, box, std::move(x), monitor, tolerance);
  }

  const std::vector<OneSidedRow> listed = list_one_sided(constraints, solution);
  Vector multipliers(listed.size());
  py::list active, violated, opposed;
  const bool infeasible = solution.verdict.reason == Reason::infeasible;
  for (Index k = 0; k < multipliers.size(); ++k) {
    const OneSidedRow& row = listed[k];
    multipliers[k] = row.multiplier;
    if (row.active) active.append(k);
    if (infeasible && !row.violated && row.multiplier != 0)
      opposed.append(py::make_tuple(row.constraint, row.output));
    if (row.violated) violated.append(py::make_tuple(row.constraint, row.output));
  }
  py::dict fields = to_fields(solution.verdict);
  fields["x"_key] = to_array(solution.x);
  fields["fun"_key] = solution.value;
  fields["jac"_key] = to_array(solution.gradient);
  fields["nfev"_key] = objective.counts().values;
  fields["njev"_key] = objective.counts().derivatives;
  fields["nhev"_key] = objective.counts().second_derivatives;
  fields["multipliers"_key] = to_array(multipliers);
  fields["bound_multipliers"_key] = to_array(solution.bound_multipliers);
  fields["active"_key] = active;
  fields["violated"_key] = violated;
  if (infeasible) fields["opposed"_key] = opposed;
  fields["optimality"_key] = solution.stationarity;
  fields["constr_violation"_key] = solution.violation;
  fields["complementarity"_key] = solution.complementarity;
  return fields;
}

const Area constrained_area("constrained", [](py::module_& module) {
  module.def("solve_quadratic_program", quadratic_program_fields);
  module.def("minimize_sqp", sqp_fields);
});

}  // namespace
}  // namespace talweg::bindings
