#include "arrays.hpp"

#include <algorithm>

namespace talweg::bindings {
namespace {

using Api = py::detail::npy_api;

PyObject* float_type() {
  static PyObject* const type = Api::get().PyArray_DescrFromType_(Api::NPY_DOUBLE_);
  return type;
}

}  // namespace

bool is_plain_array(py::handle object) {
  constexpr int wanted = Api::NPY_ARRAY_C_CONTIGUOUS_ | Api::NPY_ARRAY_ALIGNED_;
  if (Py_TYPE(object.ptr()) != Api::get().PyArray_Type_) return false;
  const py::detail::PyArray_Proxy* fields = py::detail::array_proxy(object.ptr());
  return fields->descr == float_type() && (fields->flags & wanted) == wanted;
}

Array new_array(int rank, const Py_intptr_t* shape) {
  const Api& api = Api::get();
  Py_INCREF(float_type());
  PyObject* const array = api.PyArray_NewFromDescr_(api.PyArray_Type_, float_type(), rank, shape,
                                                    nullptr, nullptr, 0, nullptr);
  if (!array) throw py::error_already_set();
  return py::reinterpret_steal<Array>(array);
}

Array new_vector(Index size) {
  const Py_intptr_t extent = size;
  return new_array(1, &extent);
}

py::object numpy_scalar(double value) {
  PyObject* const scalar = Api::get().PyArray_Scalar_(&value, float_type(), nullptr);
  if (!scalar) throw py::error_already_set();
  return py::reinterpret_steal<py::object>(scalar);
}

Vector to_vector(const Array& array) {
  return Eigen::Map<const Vector>(array.data(), array.size());
}

Matrix to_matrix(const Array& array) {
  if (array.ndim() != 2) throw py::value_error("expected an array of two dimensions");
  return Eigen::Map<const Matrix>(array.data(), array.shape(1), array.shape(0)).transpose();
}

py::array to_array(const Vector& vector) {
  Array array = new_vector(vector.size());
  std::copy_n(vector.data(), vector.size(), array.mutable_data());
  return array;
}

py::array to_array(const Matrix& matrix) {
  const Py_intptr_t shape[] = {matrix.rows(), matrix.cols()};
  Array array = new_array(2, shape);
  Eigen::Map<Matrix>(array.mutable_data(), matrix.cols(), matrix.rows()) = matrix.transpose();
  return array;
}

Box to_box(py::handle bounds, Index size) {
  if (bounds.is_none()) return {};
  const auto [lower, upper] = bounds.cast<std::pair<Array, Array>>();
  if (lower.size() != size || upper.size() != size) {
    throw py::value_error("bounds must have one entry per variable");
  }
  return {to_vector(lower), to_vector(upper)};
}

}  // namespace talweg::bindings
