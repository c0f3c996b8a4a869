// What every file of bindings needs: a place in the module, arrays, result fields and the GIL.
#pragma once

#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <optional>

#include "arrays.hpp"
#include "gil.hpp"
#include "talweg/core/verdict.hpp"

namespace talweg::bindings {

/// A static Area adds its definitions to the submodule `talweg._core.<name>` at import.
struct Area {
  Area(const char* name, void (*define)(py::module_&));
};

template <std::size_t size>
struct Spelling {
  constexpr Spelling(const char (&text)[size]) { std::copy_n(text, size, letters); }
  char letters[size];
};

/// A Python string that is made and hashed only once.
template <Spelling spelling>
py::handle operator""_key() {
  static PyObject* const key = PyUnicode_InternFromString(spelling.letters);
  return key;
}

/// A dict with `success`, `reason` and `message`, for the caller to add to.
inline py::dict to_fields(const Verdict& verdict) {
  py::dict fields;
  fields["success"_key] = verdict.success();
  fields["reason"_key] = name_of(verdict.reason);
  fields["message"_key] = verdict.message;
  return fields;
}

}  // namespace talweg::bindings
