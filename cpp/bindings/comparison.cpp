#include "comparison.hpp"

namespace talweg::bindings {
namespace {

enum SourcePart { real_function, extra_arguments, takes_scalar, gives_derivative, first_point };

py::handle entry_of(const py::tuple& tuple, std::size_t index) {
  if (index >= tuple.size()) throw py::value_error("the source is incomplete");
  return PyTuple_GET_ITEM(tuple.ptr(), index);
}

py::object call_source(const py::tuple& source, const py::tuple& data, const Vector& x) {
  const auto extra = entry_of(source, extra_arguments).cast<py::tuple>();
  py::tuple arguments(1 + data.size() + extra.size());
  const bool scalar = entry_of(source, takes_scalar).is(py::bool_(true));
  arguments[0] = scalar ? numpy_scalar(x[0]) : py::object(to_array(x));
  std::size_t next = 1;
  for (const py::handle item : data) arguments[next++] = item;
  for (const py::handle item : extra) arguments[next++] = item;
  return call_python(entry_of(source, real_function), arguments);
}

/// Nothing for a value that is not made of real numbers.
std::optional<Array> real_numbers(py::handle value) {
  if (is_plain_array(value)) return py::reinterpret_borrow<Array>(value);
  if (PyFloat_Check(value.ptr())) {
    Array number = new_vector(1);
    *number.mutable_data() = PyFloat_AS_DOUBLE(value.ptr());
    return number;
  }
  const py::array array = py::array::ensure(value);
  if (!array || std::string_view("fiubO").find(array.dtype().kind()) == std::string_view::npos) {
    return std::nullopt;
  }
  const Array converted = Array::ensure(array);
  return converted ? std::optional(converted) : std::nullopt;
}

std::span<const double> all_entries(const std::optional<Array>& array) {
  if (!array) return {};
  return {array->data(), static_cast<std::size_t>(array->size())};
}

}  // namespace

Vector start_of(const py::tuple& source) {
  return to_vector(entry_of(source, first_point).cast<Array>());
}

kernel::Agreement compare_with_source(kernel::Evaluator& evaluator, const py::tuple& source,
                                      const py::tuple& data, const Vector& x) {
  const Vector typical = start_of(source);
  if (x.size() != evaluator.path().variables() || typical.size() != x.size()) {
    throw py::value_error("x does not fit the kernel");
  }
  const py::object returned = call_source(source, data, x);
  std::optional<Array> values, derivative;
  if (entry_of(source, gives_derivative).is(py::bool_(true))) {
    const auto pair = py::reinterpret_steal<py::tuple>(PySequence_Tuple(returned.ptr()));
    if (!pair) PyErr_Clear();
    if (pair && pair.size() == 2 && (derivative = real_numbers(entry_of(pair, 1)))) {
      values = real_numbers(entry_of(pair, 0));
    }
  } else {
    values = real_numbers(returned);
  }
  if (!values) return kernel::Agreement::differs;
  const auto expected = all_entries(values), expected_derivative = all_entries(derivative);
  const Unlocked unlocked;
  return compare(evaluator, x, typical, expected, expected_derivative);
}

}  // namespace talweg::bindings
