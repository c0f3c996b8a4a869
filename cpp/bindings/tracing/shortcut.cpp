// The copying for _tracing/shortcut.py, which says what is copied and why.
#include "tracing/tracing.hpp"

namespace talweg::bindings {
namespace {

constexpr int deepest_copy = 4;

py::object owned(PyObject* object) {
  if (!object) throw py::error_already_set();
  return py::reinterpret_steal<py::object>(object);
}

py::handle found_in(py::handle table, py::handle key) {
  PyObject* const found = PyDict_GetItemWithError(table.ptr(), key.ptr());
  if (!found && PyErr_Occurred()) throw py::error_already_set();
  return found;
}

py::object identity_of(py::handle object) { return owned(PyLong_FromVoidPtr(object.ptr())); }

// Each copy is null if the value needs a sandbox.
class Copier {
 public:
  explicit Copier(const py::tuple& tables) {
    if (tables.size() != 5) throw py::value_error("a table is missing");
    const auto table = [&](int k) { return PyTuple_GET_ITEM(tables.ptr(), k); };
    atoms_ = table(0), shared_ = table(1), builtins_ = table(2), vetted_ = table(3),
    vet_ = table(4);
  }

  py::object copy(py::handle value, int depth) const {
    if (is_atom(value)) return py::reinterpret_borrow<py::object>(value);
    if (py::type::handle_of(value).is(tracing_globals.ndarray_type)) return read_only_view(value);
    if (const py::handle stand_in = found_in(shared_, identity_of(value))) {
      return py::reinterpret_borrow<py::object>(stand_in);
    }
    if (depth == deepest_copy) return {};
    if (PyFunction_Check(value.ptr())) return copy_function(value.ptr(), depth + 1);
    if (!PyTuple_CheckExact(value.ptr())) return {};
    return each_of(value, [&](py::handle item) { return copy(item, depth + 1); });
  }

 private:
  bool is_atom(py::handle value) const {
    const int found = PySet_Contains(atoms_.ptr(), py::type::handle_of(value).ptr());
    if (found < 0) PyErr_Clear();  // A metaclass can make its classes unhashable.
    return found > 0;
  }

  static py::object read_only_view(py::handle array) {
    constexpr std::uint64_t holds_objects = 1;
    if (py::reinterpret_borrow<py::array>(array).dtype().flags() & holds_objects) return {};
    using Api = py::detail::npy_api;
    const py::object view = owned(Api::get().PyArray_View_(array.ptr(), nullptr, nullptr));
    py::detail::array_proxy(view.ptr())->flags &= ~Api::NPY_ARRAY_WRITEABLE_;
    return view;
  }

  template <class Copy>
  static py::object each_of(py::handle items, Copy copy_item) {
    py::tuple copies(PyTuple_GET_SIZE(items.ptr()));
    for (std::size_t k = 0; k < copies.size(); ++k) {
      py::object copied = copy_item(PyTuple_GET_ITEM(items.ptr(), k));
      if (!copied) return {};
      PyTuple_SET_ITEM(copies.ptr(), k, copied.release().ptr());
    }
    return copies;
  }

  py::object global_names(PyObject* function) const {
    const py::handle home = found_in(PyFunction_GET_GLOBALS(function), "__name__"_key);
    const py::handle known = found_in(vetted_, identity_of(PyFunction_GET_CODE(function)));
    if (known && home.ptr() == PyTuple_GET_ITEM(known.ptr(), 1)) {
      return py::reinterpret_borrow<py::object>(PyTuple_GET_ITEM(known.ptr(), 0));
    }
    return call_python(vet_, py::make_tuple(py::handle(function)));
  }

  py::object copy_function(PyObject* function, int depth) const {
    PyObject* const real = PyFunction_GET_GLOBALS(function);
    PyObject* const attributes = reinterpret_cast<PyFunctionObject*>(function)->func_dict;
    if (PyFunction_GET_KW_DEFAULTS(function) || (attributes && PyDict_GET_SIZE(attributes) > 0) ||
        !PyDict_CheckExact(real)) {
      return {};
    }
    const py::object names = global_names(function);
    if (names.is_none()) return {};
    const auto closure = py::reinterpret_borrow<py::object>(PyFunction_GET_CLOSURE(function));
    const auto defaults = py::reinterpret_borrow<py::object>(PyFunction_GET_DEFAULTS(function));

    py::dict scope;
    scope["__builtins__"_key] = builtins_;
    for (const py::handle name : names.cast<py::tuple>()) {
      const auto value = py::reinterpret_borrow<py::object>(found_in(real, name));
      if (!value) continue;
      const py::object copied = copy(value, depth);
      if (!copied) return {};
      scope[name] = copied;
    }
    const py::object result = owned(PyFunction_New(PyFunction_GET_CODE(function), scope.ptr()));
    if (defaults) {
      const py::object copied = copy(defaults, depth);
      if (!copied) return {};
      PyFunction_SetDefaults(result.ptr(), copied.ptr());
    }
    if (closure) {
      const py::object cells = each_of(closure, [&](py::handle cell) -> py::object {
        const auto content = py::reinterpret_borrow<py::object>(PyCell_GET(cell.ptr()));
        const py::object copied = content ? copy(content, depth) : py::object();
        return copied ? owned(PyCell_New(copied.ptr())) : py::object();
      });
      if (!cells) return {};
      PyFunction_SetClosure(result.ptr(), cells.ptr());
    }
    return result;
  }

  py::handle atoms_, shared_, builtins_, vetted_, vet_;
};

}  // namespace

py::object quick_copy(py::handle value, const py::tuple& tables) {
  return Copier(tables).copy(value, 0);
}

}  // namespace talweg::bindings
