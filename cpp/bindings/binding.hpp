// What every file of bindings needs: a place in the module, array conversion and the GIL.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <optional>

#include "gil.hpp"
#include "talweg/core/function.hpp"
#include "talweg/core/verdict.hpp"

namespace talweg::bindings {

/// A static Area adds its definitions to the submodule `talweg._core.<name>` at import.
struct Area {
  Area(const char* name, void (*define)(py::module_&));
};

/// A C-ordered float64 array; anything else is converted on the way in.
using Array = py::array_t<double, py::array::c_style | py::array::forcecast>;

// All of these copy. to_vector flattens; to_matrix wants two dimensions.
Vector to_vector(const Array& array);
Matrix to_matrix(const Array& array);
py::array to_array(const Vector& vector);
py::array to_array(const Matrix& matrix);

/// From None or a pair of arrays with `size` entries each.
Box to_box(py::handle bounds, Index size);

/// A dict with `success`, `reason` and `message`, for the caller to add to.
py::dict to_fields(const Verdict& verdict);

}  // namespace talweg::bindings
