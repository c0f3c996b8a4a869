// Quick ways through the commonest arguments, on which NumPy would spend more than a small solve
// takes. Each gives None for anything unusual or wrong; Python then converts it or names the fault.
#include <cmath>

#include "binding.hpp"

namespace talweg::bindings {
namespace {

bool read_number(PyObject* object, double& number) {
  if (PyFloat_Check(object)) {
    number = PyFloat_AS_DOUBLE(object);
    return true;
  }
  int overflow = 0;
  if (!PyLong_CheckExact(object)) return false;
  number = static_cast<double>(PyLong_AsLongLongAndOverflow(object, &overflow));
  return overflow == 0;
}

bool is_plain_sequence(PyObject* object) {
  return PyList_CheckExact(object) || PyTuple_CheckExact(object);
}

/// Reads one number or `size` of them, from a list, a tuple or a vector.
bool read_vector(py::handle object, double* out, Index size) {
  if (double number; read_number(object.ptr(), number)) {
    std::fill_n(out, size, number);
    return true;
  }
  if (is_plain_array(object)) {
    const auto array = py::reinterpret_borrow<Array>(object);
    return array.ndim() == 1 && array.size() == size && std::copy_n(array.data(), size, out);
  }
  if (!is_plain_sequence(object.ptr()) || PySequence_Fast_GET_SIZE(object.ptr()) != size)
    return false;
  for (Index i = 0; i < size; ++i) {
    if (!read_number(PySequence_Fast_GET_ITEM(object.ptr(), i), out[i])) return false;
  }
  return true;
}

bool all_finite(const double* values, Index count) {
  return (0 * Eigen::Map<const Eigen::ArrayXd>(values, count)).sum() == 0;
}

bool is_finite_array(py::handle object) {
  if (!is_plain_array(object)) return false;
  const auto array = py::reinterpret_borrow<Array>(object);
  return all_finite(array.data(), array.size());
}

py::object plain_start(py::handle object) {
  const Index size = is_plain_sequence(object.ptr()) ? PySequence_Fast_GET_SIZE(object.ptr())
                     : is_plain_array(object)        ? py::reinterpret_borrow<Array>(object).size()
                                                     : 1;
  Array start = new_vector(size);
  const bool valid =
      size > 0 && read_vector(object, start.mutable_data(), size) && all_finite(start.data(), size);
  return valid ? py::object(start) : py::none();
}

/// Empty if no limit is finite.
py::object checked_box(const Array& lower, const Array& upper) {
  bool limited = false;
  for (Index i = 0; i < lower.size(); ++i) {
    const double low = lower.data()[i], high = upper.data()[i];
    if (!(low <= high && low < infinity && high > -infinity)) return py::none();
    limited |= low > -infinity || high < infinity;
  }
  return limited ? py::make_tuple(lower, upper) : py::tuple();
}

py::object plain_limits(py::handle low, py::handle high, Index size) {
  Array lower = new_vector(size), upper = new_vector(size);
  const bool read =
      read_vector(low, lower.mutable_data(), size) && read_vector(high, upper.mutable_data(), size);
  return read ? checked_box(lower, upper) : py::none();
}

py::object plain_pairs(py::handle pairs, Index size) {
  if (!is_plain_sequence(pairs.ptr()) || PySequence_Fast_GET_SIZE(pairs.ptr()) != size)
    return py::none();
  Array sides[] = {new_vector(size), new_vector(size)};
  for (Index i = 0; i < size; ++i) {
    PyObject* pair = PySequence_Fast_GET_ITEM(pairs.ptr(), i);
    if (!is_plain_sequence(pair) || PySequence_Fast_GET_SIZE(pair) != 2) return py::none();
    for (const int side : {0, 1}) {
      PyObject* limit = PySequence_Fast_GET_ITEM(pair, side);
      double& entry = sides[side].mutable_data()[i] = side ? infinity : -infinity;
      if (limit != Py_None && !read_number(limit, entry)) return py::none();
    }
  }
  return checked_box(sides[0], sides[1]);
}

const Area arguments_area("arguments", [](py::module_& module) {
  module.def("is_finite_array", is_finite_array);
  module.def("plain_start", plain_start);
  module.def("plain_limits", plain_limits);
  module.def("plain_pairs", plain_pairs);
});

}  // namespace
}  // namespace talweg::bindings
