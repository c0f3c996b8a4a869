#include "binding.hpp"

#include <algorithm>

namespace talweg::bindings {

Vector to_vector(const Array& array) {
  return Eigen::Map<const Vector>(array.data(), array.size());
}

Matrix to_matrix(const Array& array) {
  if (array.ndim() != 2) throw py::value_error("expected an array of two dimensions");
  return Eigen::Map<const Matrix>(array.data(), array.shape(1), array.shape(0)).transpose();
}

py::array to_array(const Vector& vector) {
  Array array(vector.size());
  std::copy_n(vector.data(), vector.size(), array.mutable_data());
  return array;
}

py::array to_array(const Matrix& matrix) {
  Array array({matrix.rows(), matrix.cols()});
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

py::dict to_fields(const Verdict& verdict) {
  py::dict fields;
  fields["success"] = verdict.success();
  fields["reason"] = name_of(verdict.reason);
  fields["message"] = verdict.message;
  return fields;
}

}  // namespace talweg::bindings
