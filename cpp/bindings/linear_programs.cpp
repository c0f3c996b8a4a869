#include "binding.hpp"
#include "talweg/linear_programs/mps.hpp"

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
    const py::gil_scoped_release unlocked;
    model = parse_mps(text);
  }
  const LinearProgram& program = model.program;
  py::dict fields;
  fields["name"] = decoded(model.name);
  fields["row_names"] = decoded(model.row_names);
  fields["column_names"] = decoded(model.column_names);
  fields["warnings"] = decoded(model.warnings);
  fields["maximize"] = model.maximize;
  fields["constant"] = program.constant;
  fields["c"] = copied<double>(program.cost);
  fields["lower"] = copied<double>(program.lower);
  fields["upper"] = copied<double>(program.upper);
  fields["row_lower"] = copied<double>(program.row_lower);
  fields["row_upper"] = copied<double>(program.row_upper);
  fields["integrality"] = copied<std::uint8_t>(program.domains);
  fields["starts"] = copied<std::int64_t>(program.matrix.starts);
  fields["rows"] = copied<std::int64_t>(program.matrix.rows);
  fields["values"] = copied<double>(program.matrix.values);
  fields["quadratic_rows"] = copied<std::int64_t>(model.quadratic_rows);
  fields["quadratic_columns"] = copied<std::int64_t>(model.quadratic_columns);
  fields["quadratic_values"] = copied<double>(model.quadratic_values);
  return fields;
}

const Area linear_programs_area("linear_programs",
                                [](py::module_& module) { module.def("parse_mps", mps_fields); });

}  // namespace
}  // namespace talweg::bindings
