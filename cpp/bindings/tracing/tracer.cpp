// The Python type of a traced array. It is written against the C API, since pybind11's dispatch
// would cost several times as much as recording an operation.
#include "tracing/tracing.hpp"

namespace talweg::bindings {
namespace {

struct TracerObject {
  PyObject head;
  std::uint64_t trace;
  TracedArray array;
};

const TracedArray& array_of(PyObject* self) { return reinterpret_cast<TracerObject*>(self)->array; }

template <class Result, class Body>
Result catching(Result failure, Body body) noexcept {
  try {
    return body();
  } catch (py::error_already_set& error) {
    error.restore();
  } catch (const py::builtin_exception& error) {
    error.set_error();
  } catch (const std::out_of_range& error) {
    PyErr_SetString(PyExc_IndexError, error.what());
  } catch (const std::bad_alloc&) {
    PyErr_NoMemory();
  } catch (const std::exception& error) {
    PyErr_SetString(PyExc_ValueError, error.what());
  }
  return failure;
}

template <class Body>
PyObject* slot(Body body) noexcept {
  return catching<PyObject*>(nullptr, [&] { return py::object(in_trace(body)).release().ptr(); });
}

py::object apply_rule(py::handle installed, const py::tuple& arguments) {
  if (!installed) Trace::current().refuse("no tracing rules are installed");
  return call_python(installed, arguments);
}

// The operations that are done here, by their ufunc's name.
enum class Extra { none, matmul, bitwise };
struct Native {
  Op op;
  Extra extra = Extra::none;
};

std::optional<TracedArray> compute(Trace& trace, Native native, std::span<PyObject* const> inputs) {
  const auto first = trace.try_lift(inputs[0]);
  if (!first) return std::nullopt;
  const auto second = inputs.size() > 1 ? trace.try_lift(inputs[1]) : first;
  if (!second) return std::nullopt;
  const TracedArray operands[] = {*first, *second};
  if (native.extra == Extra::matmul) {
    if (first->rank() > 2 || second->rank() > 2) return std::nullopt;
    return matmul(trace.graph(), *first, *second);
  }
  if (native.extra == Extra::bitwise && std::max(first->kind(), second->kind()) != Kind::boolean) {
    return std::nullopt;
  }
  return apply(trace.graph(), native.op, std::span(operands).first(inputs.size()));
}

py::tuple to_tuple(std::span<PyObject* const> items) {
  py::tuple tuple(items.size());
  for (std::size_t k = 0; k < items.size(); ++k) tuple[k] = py::handle(items[k]);
  return tuple;
}

struct Operator {
  const char* ufunc;
  std::optional<Native> native;
};

py::object operate(Trace& trace, const Operator& op, std::initializer_list<PyObject*> list) {
  const std::span<PyObject* const> inputs(list.begin(), list.size());
  if (auto result = op.native ? compute(trace, *op.native, inputs) : std::nullopt) {
    return wrap(trace, std::move(*result));
  }
  return apply_rule(tracing_globals.ufunc_rule,
                    py::make_tuple(tracing_globals.numpy.attr(op.ufunc), "__call__",
                                   to_tuple(inputs), py::dict()));
}

constexpr Operator plain(Op op) { return {name_of(op), Native{op}}; }
constexpr Operator plus = plain(Op::add), minus = plain(Op::subtract), times = plain(Op::multiply),
                   over = plain(Op::divide), modulo = plain(Op::remainder),
                   raised = plain(Op::power), negated = plain(Op::negative),
                   magnitude = plain(Op::absolute),
                   product{"matmul", Native{Op::matmul, Extra::matmul}},
                   both{"bitwise_and", Native{Op::logical_and, Extra::bitwise}},
                   either{"bitwise_or", Native{Op::logical_or, Extra::bitwise}},
                   differing{"bitwise_xor", Native{Op::not_equal, Extra::bitwise}},
                   inverted{"invert", Native{Op::logical_not, Extra::bitwise}},
                   floored{"floor_divide", {}}, quotient_and_rest{"divmod", {}};

template <const Operator& op>
PyObject* unary(PyObject* a) {
  return slot([&](Trace& trace) { return operate(trace, op, {a}); });
}

template <const Operator& op>
PyObject* binary(PyObject* a, PyObject* b) {
  return slot([&](Trace& trace) { return operate(trace, op, {a, b}); });
}

PyObject* update(const Operator& op, PyObject* self, PyObject* other) {
  return slot([&](Trace& trace) {
    py::object result = operate(trace, op, {self, other});
    const TracedArray& target = array_of(self);
    if (target.rank() == 0) return result;
    const TracedArray value = trace.lift(result);
    if (value.kind() > target.kind())
      throw py::type_error("the result does not fit the array's type");
    target.write(trace.graph(), value);
    return py::reinterpret_borrow<py::object>(self);
  });
}

template <const Operator& op>
PyObject* in_place(PyObject* self, PyObject* other) {
  return update(op, self, other);
}

PyObject* power(PyObject* a, PyObject* b, PyObject*) { return binary<raised>(a, b); }
PyObject* power_in_place(PyObject* a, PyObject* b, PyObject*) { return update(raised, a, b); }

PyObject* compare(PyObject* a, PyObject* b, int relation) {
  static_assert(Py_LT == 0 && Py_GE == 5);
  constexpr Op relations[] = {Op::less,      Op::less_equal, Op::equal,
                              Op::not_equal, Op::greater,    Op::greater_equal};
  if (b == Py_None || PyUnicode_Check(b)) Py_RETURN_NOTIMPLEMENTED;
  return slot([&](Trace& trace) { return operate(trace, plain(relations[relation]), {a, b}); });
}

std::optional<Native> native_ufunc(py::handle ufunc) {
  // Guarded by the GIL. The keys are kept alive, so their addresses stay theirs.
  static auto& known = *new std::unordered_map<PyObject*, Native>;
  if (const auto found = known.find(ufunc.ptr()); found != known.end()) return found->second;
  const std::string name = py::str(py::getattr(ufunc, "__name__", py::none()));
  const py::object special =
      py::module_::import("sys").attr("modules").attr("get")("scipy.special");
  const auto is_in = [&](py::handle module) {
    return py::getattr(module, name.c_str(), py::none()).is(ufunc);
  };
  if (!is_in(tracing_globals.numpy) && !is_in(special)) return std::nullopt;
  std::optional<Native> native;
  if (const auto op = operation_named(name)) native = Native{*op};
  for (const Operator& op : {product, both, either, differing, inverted}) {
    if (name == op.ufunc) native = op.native;
  }
  if (native) known.emplace(ufunc.inc_ref().ptr(), *native);
  return native;
}

PyObject* array_ufunc(PyObject*, PyObject* const* arguments, Py_ssize_t count, PyObject* names) {
  return slot([&](Trace& trace) {
    if (count < 3) throw py::type_error("__array_ufunc__ needs a ufunc, a method and inputs");
    const std::span inputs(arguments + 2, count - 2);
    const Py_ssize_t keywords = names ? PyTuple_GET_SIZE(names) : 0;
    const bool is_call = PyUnicode_Check(arguments[1]) &&
                         PyUnicode_CompareWithASCIIString(arguments[1], "__call__") == 0;
    if (is_call && keywords == 0 && inputs.size() <= 2) {
      const auto native = native_ufunc(arguments[0]);
      if (auto result = native ? compute(trace, *native, inputs) : std::nullopt) {
        return wrap(trace, std::move(*result));
      }
    }
    py::dict options;
    for (Py_ssize_t k = 0; k < keywords; ++k) {
      options[py::handle(PyTuple_GET_ITEM(names, k))] = py::handle(arguments[count + k]);
    }
    return apply_rule(tracing_globals.ufunc_rule,
                      py::make_tuple(py::handle(arguments[0]), py::handle(arguments[1]),
                                     to_tuple(inputs), options));
  });
}

std::optional<TracedArray> common_function(Trace& trace, py::handle function,
                                           const py::tuple& arguments) {
  static const py::handle sum = py::object(tracing_globals.numpy.attr("sum")).release(),
                          dot = py::object(tracing_globals.numpy.attr("dot")).release(),
                          where = py::object(tracing_globals.numpy.attr("where")).release();
  const std::size_t wanted = function.is(sum)     ? 1
                             : function.is(dot)   ? 2
                             : function.is(where) ? 3
                                                  : 0;
  if (wanted == 0 || arguments.size() != wanted) return std::nullopt;
  std::vector<TracedArray> operands;
  for (const py::handle argument : arguments) {
    auto operand = trace.try_lift(argument);
    if (!operand) return std::nullopt;
    if (wanted == 2 && (operand->rank() < 1 || operand->rank() > 2)) return std::nullopt;
    operands.push_back(std::move(*operand));
  }
  if (wanted == 1) return reduce(trace.graph(), Op::add, operands[0], std::nullopt);
  if (wanted == 2) return matmul(trace.graph(), operands[0], operands[1]);
  return apply(trace.graph(), Op::where, operands);
}

PyObject* array_function(PyObject*, PyObject* const* arguments, Py_ssize_t count) {
  return slot([&](Trace& trace) {
    if (count != 4) throw py::type_error("__array_function__ takes four arguments");
    const py::handle function = arguments[0], keywords = arguments[3];
    const py::tuple positional = py::reinterpret_borrow<py::object>(arguments[2]);
    if (py::len(keywords) == 0) {
      if (auto result = common_function(trace, function, positional))
        return wrap(trace, std::move(*result));
    }
    return apply_rule(tracing_globals.function_rule,
                      py::make_tuple(function, positional, keywords));
  });
}

// Conversions to plain values. A decision is guarded; a real number would lose its derivative.

const TracedArray& single(Trace& trace, PyObject* self) {
  const TracedArray& a = unwrap(trace, self);
  if (a.size() != 1) throw py::value_error("an array of more than one entry is not a single value");
  return a;
}

void require_plain(Trace& trace, const TracedArray& a, const char* how) {
  if (a.kind() == Kind::real && trace.graph()[a.read(trace.graph())].varies) {
    trace.refuse(std::string("a traced value was converted to ") + how);
  }
}

int to_bool(PyObject* self) {
  return catching(-1, [&] {
    return in_trace([&](Trace& trace) -> int {
      return *trace.pin(single(trace, self).cast(trace.graph(), Kind::boolean)) != 0;
    });
  });
}

py::object pinned_integer(Trace& trace, PyObject* self, Op rounding) {
  const TracedArray rounded = apply(trace.graph(), rounding, {&single(trace, self), 1});
  return py::int_(py::float_(*trace.pin(rounded)));
}

template <Op rounding>
PyObject* to_integer(PyObject* self, PyObject*) {
  return slot([&](Trace& trace) { return pinned_integer(trace, self, rounding); });
}

PyObject* to_int(PyObject* self) { return to_integer<Op::trunc>(self, nullptr); }

PyObject* to_index(PyObject* self) {
  if (array_of(self).kind() == Kind::integer && array_of(self).rank() == 0) return to_int(self);
  PyErr_SetString(PyExc_TypeError, "only an integer scalar can be used as an index");
  return nullptr;
}

PyObject* to_float(PyObject* self) {
  return slot([&](Trace& trace) {
    require_plain(trace, unwrap(trace, self), "a plain float, by code that cannot be traced");
    return py::float_(*trace.pin(single(trace, self)));
  });
}

PyObject* to_ndarray(PyObject* self, PyObject*, PyObject*) {
  return slot([&](Trace& trace) {
    require_plain(trace, unwrap(trace, self), "a plain array, by code that cannot be traced");
    return trace.values(array_of(self), true);
  });
}

PyObject* round(PyObject* self, PyObject* const* arguments, Py_ssize_t count) {
  return slot([&](Trace& trace) {
    if (count == 0 || arguments[0] == Py_None) return pinned_integer(trace, self, Op::rint);
    return tracing_globals.numpy.attr("round")(py::handle(self), py::handle(arguments[0]));
  });
}

PyObject* format(PyObject* self, PyObject* specification) {
  return slot([&](Trace& trace) {
    const py::object shown = trace.values(unwrap(trace, self), false)[py::tuple()];
    return shown.attr("__format__")(py::handle(specification));
  });
}

PyObject* to_text(PyObject* self) {
  const bool is_live = Trace::is_running() &&
                       Trace::current().identity() == reinterpret_cast<TracerObject*>(self)->trace;
  return is_live ? format(self, py::str("").ptr()) : PyUnicode_FromString("<traced array>");
}

// As a key, a constant acts as the plain number that it equals.
Py_hash_t hash(PyObject* self) {
  return catching<Py_hash_t>(-1, [&] {
    return in_trace([&](Trace& trace) -> Py_hash_t {
      const TracedArray& a = unwrap(trace, self);
      if (a.rank() > 0 || trace.graph()[a.read(trace.graph())].varies) {
        trace.refuse("a traced value was used as a key");
      }
      return py::hash(py::float_(*trace.pin(a)));
    });
  });
}

// Shape, indexing and attributes.

/// Integers given one by one or as one sequence.
std::vector<Index> integers(PyObject* arguments) {
  py::object list = py::reinterpret_borrow<py::object>(arguments);
  if (py::len(list) == 1 && PySequence_Check(PyTuple_GET_ITEM(arguments, 0)))
    list = list[py::int_(0)];
  std::vector<Index> numbers;
  for (const py::handle item : list) {
    numbers.push_back(PyNumber_AsSsize_t(item.ptr(), PyExc_OverflowError));
    if (PyErr_Occurred()) throw py::error_already_set();
  }
  return numbers;
}

PyObject* reshape(PyObject* self, PyObject* arguments, PyObject* keywords) {
  return slot([&](Trace& trace) -> py::object {
    const TracedArray& a = unwrap(trace, self);
    const std::vector<Index> extents = integers(arguments);
    if (keywords && PyDict_GET_SIZE(keywords) > 0) {
      return tracing_globals.numpy.attr("reshape")(py::handle(self), extents,
                                                   **py::handle(keywords));
    }
    Shape given, shape;
    for (const Index extent : extents) given.append(extent == -1 ? 1 : extent);
    for (const Index extent : extents) {
      shape.append(extent == -1 && given.size() > 0 ? a.size() / given.size() : extent);
    }
    return wrap(trace, a.reshaped(trace.graph(), shape));
  });
}

PyObject* get_transposed(PyObject* self, void*) {
  return slot([&](Trace& trace) {
    const TracedArray& a = unwrap(trace, self);
    return wrap(trace, a.view(trace.graph(), a.layout().reversed()));
  });
}

PyObject* transpose(PyObject* self, PyObject* arguments) {
  if (PyTuple_GET_SIZE(arguments) == 0 || PyTuple_GET_ITEM(arguments, 0) == Py_None) {
    return get_transposed(self, nullptr);
  }
  return slot([&](Trace& trace) {
    const TracedArray& a = unwrap(trace, self);
    const std::vector<Index> given = integers(arguments);
    const std::vector<int> axes(given.begin(), given.end());
    return wrap(trace, a.view(trace.graph(), a.layout().permuted(axes)));
  });
}

PyObject* duplicate(PyObject* self) {
  return slot([&](Trace& trace) { return wrap(trace, unwrap(trace, self).copy(trace.graph())); });
}

PyObject* copy(PyObject* self, PyObject*, PyObject*) { return duplicate(self); }

PyObject* get_shape(PyObject* self, void*) {
  const Shape& shape = array_of(self).shape();
  PyObject* tuple = PyTuple_New(shape.rank);
  for (int axis = 0; tuple && axis < shape.rank; ++axis) {
    PyTuple_SET_ITEM(tuple, axis, PyLong_FromSsize_t(shape[axis]));
  }
  return tuple;
}

PyObject* get_rank(PyObject* self, void*) { return PyLong_FromLong(array_of(self).rank()); }
PyObject* get_size(PyObject* self, void*) { return PyLong_FromSsize_t(array_of(self).size()); }

PyObject* get_dtype(PyObject* self, void*) {
  const Kind kind = array_of(self).kind();
  py::dtype type = kind == Kind::real      ? py::dtype::of<double>()
                   : kind == Kind::integer ? py::dtype::of<std::int64_t>()
                                           : py::dtype::of<bool>();
  return type.release().ptr();
}

Py_ssize_t length(PyObject* self) {
  if (array_of(self).rank() > 0) return array_of(self).shape()[0];
  PyErr_SetString(PyExc_TypeError, "len() of unsized object");
  return -1;
}

PyObject* item(PyObject* self, Py_ssize_t row) {
  // Every iteration ends here, and a C++ exception would cost more than all its items.
  if (array_of(self).rank() > 0 && row >= array_of(self).shape()[0]) {
    PyErr_SetString(PyExc_IndexError, "index is out of bounds");
    return nullptr;
  }
  return slot([&](Trace& trace) { return wrap(trace, get_row(trace, unwrap(trace, self), row)); });
}

PyObject* iterate(PyObject* self) { return length(self) < 0 ? nullptr : PySeqIter_New(self); }

PyObject* subscript(PyObject* self, PyObject* key) {
  return slot([&](Trace& trace) { return wrap(trace, get_item(trace, unwrap(trace, self), key)); });
}

int assign(PyObject* self, PyObject* key, PyObject* value) {
  return catching(-1, [&] {
    if (!value) throw py::value_error("cannot delete array elements");
    return in_trace([&](Trace& trace) {
      auto lifted = trace.try_lift(value);
      if (!lifted) lifted = trace.lift(py::handle(value).attr("values"));
      set_item(trace, unwrap(trace, self), key, *lifted);
      return 0;
    });
  });
}

PyObject* get_attribute(PyObject* self, PyObject* name) {
  PyObject* found = PyObject_GenericGetAttr(self, name);
  const bool is_private = PyUnicode_GET_LENGTH(name) == 0 || PyUnicode_READ_CHAR(name, 0) == '_';
  if (found || is_private || !Trace::is_running() ||
      !PyErr_ExceptionMatches(PyExc_AttributeError)) {
    return found;
  }
  PyErr_Clear();
  return slot([&](Trace&) {
    return apply_rule(tracing_globals.attribute_rule,
                      py::make_tuple(py::handle(self), py::handle(name)));
  });
}

void destroy(PyObject* self) {
  PyTypeObject* type = Py_TYPE(self);
  reinterpret_cast<TracerObject*>(self)->array.~TracedArray();
  PyObject_Free(self);
  Py_DECREF(type);
}

template <class Function>
PyMethodDef method(const char* name, Function* function, int flags) {
  return {name, reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(function)), flags,
          nullptr};
}

template <class Function>
PyType_Slot entry(int name, Function* function) {
  return {name, reinterpret_cast<void*>(function)};
}

}  // namespace

bool is_tracer(py::handle object) {
  return py::type::handle_of(object).is(tracing_globals.tracer_type);
}

const TracedArray& unwrap(Trace& trace, py::handle tracer) {
  if (reinterpret_cast<TracerObject*>(tracer.ptr())->trace != trace.identity()) {
    trace.refuse("it uses a value from another trace");
  }
  return array_of(tracer.ptr());
}

py::object wrap(Trace& trace, TracedArray array) {
  if (trace.graph().count() > kernel::most_traced_nodes) {
    trace.refuse(formatted("it does more than %td operations", kernel::most_traced_nodes));
  }
  auto* object = PyObject_New(TracerObject,
                              reinterpret_cast<PyTypeObject*>(tracing_globals.tracer_type.ptr()));
  if (!object) throw py::error_already_set();
  object->trace = trace.identity();
  new (&object->array) TracedArray(std::move(array));
  return py::reinterpret_steal<py::object>(&object->head);
}

py::object make_tracer_type() {
  constexpr int any_arguments = METH_VARARGS | METH_KEYWORDS;
  static PyMethodDef methods[] = {
      method("__array_ufunc__", array_ufunc, METH_FASTCALL | METH_KEYWORDS),
      method("__array_function__", array_function, METH_FASTCALL),
      method("__array__", to_ndarray, any_arguments),
      method("__round__", round, METH_FASTCALL),
      method("__floor__", to_integer<Op::floor>, METH_NOARGS),
      method("__ceil__", to_integer<Op::ceil>, METH_NOARGS),
      method("__trunc__", to_integer<Op::trunc>, METH_NOARGS),
      method("__format__", format, METH_O),
      method("__copy__", copy, any_arguments),
      method("__deepcopy__", copy, any_arguments),
      method("copy", copy, any_arguments),
      method("reshape", reshape, any_arguments),
      method("transpose", transpose, METH_VARARGS),
      {}};
  static PyGetSetDef attributes[] = {{"shape", get_shape, nullptr, nullptr, nullptr},
                                     {"ndim", get_rank, nullptr, nullptr, nullptr},
                                     {"size", get_size, nullptr, nullptr, nullptr},
                                     {"dtype", get_dtype, nullptr, nullptr, nullptr},
                                     {"T", get_transposed, nullptr, nullptr, nullptr},
                                     {}};
  // clang-format off
  PyType_Slot slots[] = {
      entry(Py_nb_add, binary<plus>),                entry(Py_nb_inplace_add, in_place<plus>),
      entry(Py_nb_subtract, binary<minus>),          entry(Py_nb_inplace_subtract, in_place<minus>),
      entry(Py_nb_multiply, binary<times>),          entry(Py_nb_inplace_multiply, in_place<times>),
      entry(Py_nb_true_divide, binary<over>),        entry(Py_nb_inplace_true_divide, in_place<over>),
      entry(Py_nb_floor_divide, binary<floored>),    entry(Py_nb_inplace_floor_divide, in_place<floored>),
      entry(Py_nb_remainder, binary<modulo>),        entry(Py_nb_inplace_remainder, in_place<modulo>),
      entry(Py_nb_matrix_multiply, binary<product>), entry(Py_nb_inplace_matrix_multiply, in_place<product>),
      entry(Py_nb_and, binary<both>),                entry(Py_nb_inplace_and, in_place<both>),
      entry(Py_nb_or, binary<either>),               entry(Py_nb_inplace_or, in_place<either>),
      entry(Py_nb_xor, binary<differing>),           entry(Py_nb_inplace_xor, in_place<differing>),
      entry(Py_nb_power, power),                     entry(Py_nb_inplace_power, power_in_place),
      entry(Py_nb_divmod, binary<quotient_and_rest>), entry(Py_tp_richcompare, compare),
      entry(Py_nb_negative, unary<negated>),         entry(Py_nb_positive, duplicate),
      entry(Py_nb_absolute, unary<magnitude>),       entry(Py_nb_invert, unary<inverted>),
      entry(Py_nb_bool, to_bool),                    entry(Py_nb_int, to_int),
      entry(Py_nb_index, to_index),                  entry(Py_nb_float, to_float),
      entry(Py_tp_repr, to_text),                    entry(Py_tp_hash, hash),
      entry(Py_sq_length, length),                   entry(Py_sq_item, item),
      entry(Py_mp_subscript, subscript),             entry(Py_mp_ass_subscript, assign),
      entry(Py_tp_iter, iterate),                    entry(Py_tp_getattro, get_attribute),
      entry(Py_tp_dealloc, destroy),                 {Py_tp_methods, methods},
      {Py_tp_getset, attributes},                    {}};
  // clang-format on
  PyType_Spec specification{"talweg._core.tracing.Tracer", sizeof(TracerObject), 0,
                            Py_TPFLAGS_DEFAULT | Py_TPFLAGS_DISALLOW_INSTANTIATION, slots};
  const auto type = py::reinterpret_steal<py::object>(PyType_FromSpec(&specification));
  if (!type) throw py::error_already_set();
  // Above DataFrame's, so that pandas and SciPy's sparse arrays leave their operators to a tracer.
  type.attr("__pandas_priority__") = 5000;
  type.attr("__array_priority__") = 5000.0;
  return type;
}

}  // namespace talweg::bindings
