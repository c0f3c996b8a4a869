#include <climits>

#include "binding.hpp"
#include "talweg/linear_programs/mps.hpp"
#include "talweg/linear_programs/solve.hpp"

namespace talweg::bindings {
namespace {

template <class Entry, class Source>
py::array copied(const std::vector<Source>& values) {
  py::array_t<Entry> array(static_cast<py::ssize_t>(values.size()));
  Entry* entry = array.mutable_data();
  for (const Source value : values) *entry++ = static_cast<Entry>(value);
  return array;
}

// Names are UTF-8 where they can be, and Latin-1 otherwise.
py::object decoded(const std::string& name) {
  const auto size = static_cast<py::ssize_t>(name.size());
  PyObject* text = PyUnicode_DecodeUTF8(name.data(), size, nullptr);
  if (!text) {
    PyErr_Clear();
    text = PyUnicode_DecodeLatin1(name.data(), size, nullptr);
  }
  if (!text) throw py::error_already_set();
  return py::reinterpret_steal<py::object>(text);
}

py::list decoded(const std::vector<std::string>& names) {
  py::list texts;
  for (const std::string& name : names) texts.append(decoded(name));
  return texts;
}

py::dict mps_fields(const py::bytes& bytes) {
  const auto text = static_cast<std::string_view>(bytes);
  MpsModel model;
  {
    const Unlocked unlocked;
    model = parse_mps(text);
  }
  const LinearProgram& program = model.program;
  py::dict fields;
  fields["name"_key] = decoded(model.name);
  fields["row_names"_key] = decoded(model.row_names);
  fields["column_names"_key] = decoded(model.column_names);
  fields["warnings"_key] = decoded(model.warnings);
  fields["maximize"_key] = model.maximize;
  fields["constant"_key] = program.constant;
  fields["c"_key] = copied<double>(program.cost);
  fields["lower"_key] = copied<double>(program.lower);
  fields["upper"_key] = copied<double>(program.upper);
  fields["row_lower"_key] = copied<double>(program.row_lower);
  fields["row_upper"_key] = copied<double>(program.row_upper);
  fields["integrality"_key] = copied<std::uint8_t>(program.domains);
  fields["starts"_key] = copied<std::int64_t>(program.matrix.starts);
  fields["rows"_key] = copied<std::int64_t>(program.matrix.rows);
  fields["values"_key] = copied<double>(program.matrix.values);
  fields["quadratic_rows"_key] = copied<std::int64_t>(model.quadratic_rows);
  fields["quadratic_columns"_key] = copied<std::int64_t>(model.quadratic_columns);
  fields["quadratic_values"_key] = copied<double>(model.quadratic_values);
  return fields;
}

// Appends `size` numbers, from a float or from an array of that size.
void append(std::vector<double>& values, py::handle source, py::ssize_t size) {
  if (PyFloat_Check(source.ptr())) {
    values.insert(values.end(), static_cast<std::size_t>(size), PyFloat_AS_DOUBLE(source.ptr()));
    return;
  }
  const auto array = source.cast<Array>();
  if (array.size() != size) throw py::value_error("the arrays of the program disagree in size");
  values.insert(values.end(), array.data(), array.data() + size);
}

// Each block is (matrix, lower, upper). The matrices are arrays, or one alone is Triplets.
void read_blocks(const py::list& blocks, LinearProgram& program) {
  const int n = program.columns();
  std::vector<Array> arrays;
  std::vector<DenseRows> dense;
  for (const py::handle entry : blocks) {
    const auto block = entry.cast<py::tuple>();
    const bool is_sparse = blocks.size() == 1 && py::isinstance<py::tuple>(block[0]);
    const auto [m, width] = block[0].attr("shape").cast<std::pair<int, int>>();
    if (width != n) throw py::value_error("the arrays of the program disagree in size");
    append(program.row_lower, block[1], m);
    append(program.row_upper, block[2], m);
    if (is_sparse) {
      const auto rows = block[0].attr("rows").cast<ArrayOf<std::int64_t>>();
      const auto columns = block[0].attr("columns").cast<ArrayOf<std::int64_t>>();
      const auto values = block[0].attr("values").cast<Array>();
      if (rows.size() != values.size() || columns.size() != values.size() ||
          rows.size() > INT_MAX) {
        throw py::value_error("the arrays of the sparse matrix disagree in size");
      }
      program.matrix = from_triplets(m, n, {rows.data(), static_cast<std::size_t>(rows.size())},
                                     columns.data(), values.data());
      return;
    }
    dense.push_back({arrays.emplace_back(block[0].cast<Array>()).data(), m});
  }
  program.matrix = from_dense(dense, n);
}

// The settings refer to the callables of `chosen`, which outlives them.
ProgramSettings read_settings(const py::dict& chosen, int columns) {
  ProgramSettings settings;
  for (const auto& [key, entry] : chosen) {
    const auto name = key.cast<std::string_view>();
    const py::handle value = entry;
    if (name == "iterations") settings.iterations = value.cast<std::int64_t>();
    if (name == "nodes") settings.nodes = value.cast<std::int64_t>();
    if (name == "seconds") settings.seconds = value.cast<double>();
    if (name == "primal_tolerance") settings.primal_tolerance = value.cast<double>();
    if (name == "dual_tolerance") settings.dual_tolerance = value.cast<double>();
    if (name == "relative_gap") settings.relative_gap = value.cast<double>();
    if (name == "presolve") settings.presolve = value.cast<bool>();
    if (name == "ranges") settings.ranges = value.cast<bool>();
    if (name == "start") append(settings.start, value, columns);
    if (name == "observer") {
      settings.observer = [value](std::int64_t iteration, int phase, const std::vector<double>& x) {
        const Locked lock;
        return call_python(value, py::make_tuple(iteration, phase, copied<double>(x))).cast<bool>();
      };
    }
    if (name == "give_up") {
      settings.give_up = [value] {
        const Locked lock;
        return call_python(value, py::tuple()).cast<bool>();
      };
    }
  }
  return settings;
}

py::tuple solution_fields(py::handle cost, const py::list& blocks, py::handle lower,
                          py::handle upper, py::handle integrality, double constant,
                          const py::dict& chosen) {
  LinearProgram program;
  const auto size = static_cast<py::ssize_t>(py::len(cost));
  append(program.cost, cost, size);
  append(program.lower, lower, size);
  append(program.upper, upper, size);
  program.constant = constant;
  read_blocks(blocks, program);
  if (!integrality.is_none()) {
    const auto codes = integrality.cast<ArrayOf<std::uint8_t>>();
    for (py::ssize_t j = 0; j < codes.size(); ++j) {
      program.domains.push_back(static_cast<Domain>(codes.data()[j] & 3));
    }
  }
  const ProgramSettings settings = read_settings(chosen, program.columns());
  ProgramSolution solution;
  {
    const Unlocked unlocked;
    solution = solve_program(std::move(program), settings);
  }
  const auto given = [](bool present, const std::vector<double>& values) -> py::object {
    if (present) return copied<double>(values);
    return py::none();
  };
  const bool has_point = !solution.x.empty(), has_duals = !solution.reduced_costs.empty();
  const bool has_ranges = !solution.cost_ranges.empty();
  return py::make_tuple(
      name_of(solution.verdict.reason), solution.verdict.message, solution.iterations,
      given(has_point, solution.x), solution.objective, given(has_point, solution.activities),
      given(has_duals, solution.row_duals), given(has_duals, solution.reduced_costs),
      given(has_ranges, solution.cost_ranges), given(has_ranges, solution.side_ranges),
      given(!solution.certificate.empty(), solution.certificate), solution.nodes,
      solution.dual_bound, solution.gap);
}

const Area linear_programs_area("linear_programs", [](py::module_& module) {
  module.attr("LARGEST_TABLEAU") = largest_tableau;
  module.def("parse_mps", mps_fields);
  module.def("solve_program", solution_fields);
});

}  // namespace
}  // namespace talweg::bindings
