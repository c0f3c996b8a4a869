// NumPy arrays in and out. pybind11's general routes cost as much as a small solve, so the usual
// array takes a direct one.
#pragma once

#include <pybind11/numpy.h>

#include "talweg/core/function.hpp"

namespace talweg::bindings {

namespace py = pybind11;

/// An aligned, C-ordered array; anything else is converted on the way in.
template <class Entry>
using ArrayOf = py::array_t<Entry, py::array::c_style | py::array::forcecast |
                                       int{py::detail::npy_api::NPY_ARRAY_ALIGNED_}>;
using Array = ArrayOf<double>;

/// Whether it is an ordinary float64 array, aligned and in C order.
bool is_plain_array(py::handle object);
/// Uninitialized.
Array new_array(int rank, const Py_intptr_t* shape);
Array new_vector(Index size);
/// A NumPy scalar is a float that gives NaN where a plain one would raise or turn complex.
py::object numpy_scalar(double value);

// All of these copy. to_vector flattens; to_matrix wants two dimensions.
Vector to_vector(const Array& array);
Matrix to_matrix(const Array& array);
py::array to_array(const Vector& vector);
py::array to_array(const Matrix& matrix);

/// From None or a pair of arrays with `size` entries each.
Box to_box(py::handle bounds, Index size);

}  // namespace talweg::bindings

template <>
struct pybind11::detail::pyobject_caster<talweg::bindings::Array> {
  using Array = talweg::bindings::Array;
  PYBIND11_TYPE_CASTER(Array, handle_type_name<Array>::name);

  pyobject_caster() : value(reinterpret_borrow<Array>(handle())) {}

  bool load(handle source, bool convert) {
    if (talweg::bindings::is_plain_array(source)) {
      value = reinterpret_borrow<Array>(source);
    } else if (convert || Array::check_(source)) {
      value = Array::ensure(source);
    }
    return static_cast<bool>(value);
  }

  static handle cast(const handle& source, return_value_policy, handle) { return source.inc_ref(); }
};
