// A running trace: its inputs, constants and guards.
#include <atomic>
#include <cstring>

#include "tracing/tracing.hpp"

namespace talweg::bindings {
namespace {

thread_local Trace* innermost = nullptr;

constexpr Index shortest_borrowed = 2048;

kernel::Buffer borrowed(const Array& array) {
  return {array.data(), [owner = array.inc_ref().ptr()](const double*) {
            const Locked lock;
            Py_DECREF(owner);
          }};
}

kernel::Buffer copied(const Array& array) {
  const auto storage = kernel::allocate(array.size());
  std::copy_n(array.data(), array.size(), storage.get());
  return storage;
}

py::object place_in_user_code() {
  py::object frame =
      py::reinterpret_borrow<py::object>(reinterpret_cast<PyObject*>(PyEval_GetFrame()));
  for (; frame && !frame.is_none(); frame = frame.attr("f_back")) {
    const std::string module = py::str(frame.attr("f_globals").attr("get")("__name__", ""));
    const std::string package = module.substr(0, module.find('.'));
    if (package != "talweg" && package != "numpy" && package != "scipy" && package != "pandas") {
      return py::make_tuple(frame.attr("f_code").attr("co_filename"), frame.attr("f_lineno"));
    }
  }
  return py::make_tuple("<unknown>", 0);
}

}  // namespace

TracingGlobals tracing_globals;

Shape shape_of(const py::array& array) {
  Shape shape;
  for (py::ssize_t axis = 0; axis < array.ndim(); ++axis) shape.append(array.shape(axis));
  return shape;
}

Trace::Trace(bool borrow) : borrow_(borrow) {
  static std::atomic<std::uint64_t> traces{0};
  identity_ = ++traces;
  recording_.guard = graph().number(1);
}

bool Trace::is_running() { return innermost && !innermost->finished_; }

Trace& Trace::current() {
  if (!is_running()) throw py::type_error("a tracing array was used outside its trace");
  return *innermost;
}

void Trace::enter() {
  if (std::exchange(entered_, true)) throw py::value_error("a trace runs only once");
  outer_ = std::exchange(innermost, this);
}

void Trace::leave() {
  if (innermost == this) innermost = outer_;
}

TracedArray Trace::add_input(const Array& values) {
  if (values.size() == 0) refuse("an input is empty");
  const Shape shape = shape_of(values);
  const NodeId node = graph().input(std::ssize(recording_.input_sizes), values.size());
  recording_.input_sizes.push_back(values.size());
  graph().set_values(node, values.size() < shortest_borrowed ? copied(values) : borrowed(values));
  return {node, shape, Kind::real};
}

kernel::Recording Trace::finish(const TracedArray& value,
                                const std::optional<TracedArray>& derivative) {
  if (recording_.input_sizes.empty()) throw py::value_error("a trace needs an input");
  if (value.size() == 0) refuse("it returns an empty array");
  recording_.value = value.read(graph());
  recording_.shape.assign(value.shape().list().begin(), value.shape().list().end());
  if (derivative) {
    const Index n = recording_.input_sizes[0];
    const bool is_matrix = value.size() > 1 && n > 1;
    if (derivative->size() != value.size() * n ||
        (is_matrix && derivative->shape() != Shape{value.size(), n})) {
      refuse("its derivative has shape " + derivative->shape().text());
    }
    recording_.derivative = derivative->read(graph());
  }
  graph().forget_values();
  finished_ = true;
  return std::move(recording_);
}

TracedArray Trace::lift(py::handle value) {
  if (auto lifted = try_lift(value)) return std::move(*lifted);
  throw py::type_error(std::string("cannot trace a value of type ") +
                       Py_TYPE(value.ptr())->tp_name);
}

std::optional<TracedArray> Trace::try_lift(py::handle value) {
  PyObject* object = value.ptr();
  if (is_tracer(value)) return unwrap(*this, value);
  if (PyFloat_Check(object))
    return TracedArray(graph().number(PyFloat_AS_DOUBLE(object)), {}, Kind::real);
  if (PyLong_Check(object)) {
    const double number = PyLong_AsDouble(object);
    if (number == -1 && PyErr_Occurred()) throw py::error_already_set();
    return TracedArray(graph().number(number), {},
                       PyBool_Check(object) ? Kind::boolean : Kind::integer);
  }
  if (py::type::handle_of(value).is(tracing_globals.ndarray_type)) {
    return lift_array(py::reinterpret_borrow<py::array>(value));
  }
  if (PyList_Check(object) || PyTuple_Check(object)) return lift_sequence(value);
  if (py::isinstance(value, tracing_globals.scalar_type))
    return lift_array(py::array::ensure(value));
  return std::nullopt;
}

std::optional<TracedArray> Trace::lift_sequence(py::handle sequence) {
  // A list may hold itself.
  if (depth_ > Shape::most_axes) refuse("it makes an array of more than 8 dimensions");
  struct Deeper {
    int& depth;
    ~Deeper() { --depth; }
  } deeper{++depth_};
  std::vector<TracedArray> parts;
  parts.reserve(py::len(sequence));
  for (const py::handle item : sequence) {
    auto part = try_lift(item);
    if (!part) return std::nullopt;
    parts.push_back(std::move(*part));
  }
  return TracedArray::stack(graph(), parts);
}

std::optional<TracedArray> Trace::lift_array(const py::array& array) {
  const char code = array.dtype().kind();
  if (code == 'O') {
    const auto flat = lift_sequence(array.attr("ravel")().attr("tolist")());
    if (!flat) return std::nullopt;
    return flat->reshaped(graph(), shape_of(array));
  }
  if (code != 'f' && code != 'i' && code != 'u' && code != 'b') return std::nullopt;
  const Kind kind = code == 'f' ? Kind::real : code == 'b' ? Kind::boolean : Kind::integer;
  const Shape shape = shape_of(array);
  if (!(array.flags() & py::array::c_style) && (array.flags() & py::array::f_style)) {
    const TracedArray transposed = *lift_array(array.attr("T"));
    return transposed.view(graph(), transposed.layout().reversed());
  }
  const Array values(array);
  return TracedArray(constant(values, array.data(), values.data() != array.data()), shape, kind);
}

NodeId Trace::constant(const Array& values, const void* source, bool is_copy) {
  const Index size = values.size();
  if (size <= 1) return size == 1 ? graph().number(*values.data()) : graph().constant({});
  const auto [known, is_new] = constants_.try_emplace(source, kernel::no_node);
  if (known->second != kernel::no_node && graph().size(known->second) == size) {
    const double* held = graph().buffer(graph()[known->second]).get();
    if (held == values.data() || std::memcmp(held, values.data(), size * sizeof(double)) == 0) {
      return known->second;
    }
  }
  copied_entries_ = kernel::checked_size(copied_entries_ + size);
  const bool borrows = size >= shortest_borrowed && (borrow_ || is_copy);
  return known->second = graph().constant(borrows ? borrowed(values) : copied(values), size);
}

void Trace::guard(NodeId condition) {
  if (!graph()[condition].varies) return;
  recording_.guard = graph().apply(Op::logical_and, recording_.guard, condition);
}

const double* Trace::pin(const TracedArray& a) {
  Graph& nodes = graph();
  const NodeId node = a.read(nodes);
  if (nodes[node].varies) {
    const double* now = nodes.evaluate(node);
    if (a.size() == 1 && a.kind() == Kind::boolean) {
      guard(*now != 0 ? node : nodes.apply(Op::logical_not, node));
    } else {
      const NodeId expected = nodes.constant(std::vector<double>(now, now + a.size()));
      guard(nodes.apply(Op::logical_not, nodes.sum(nodes.apply(Op::not_equal, node, expected))));
    }
  }
  return nodes.evaluate(node);
}

py::array Trace::values(const TracedArray& a, bool pinned) {
  const double* now = pinned ? pin(a) : graph().evaluate(a.read(graph()));
  Array result(std::vector<Index>(a.shape().list().begin(), a.shape().list().end()));
  std::copy_n(now, a.size(), result.mutable_data());
  if (a.kind() == Kind::real) return result;
  return result.attr("astype")(a.kind() == Kind::boolean ? "bool" : "int64");
}

void Trace::refuse(const std::string& reason) {
  if (refusal.is_none()) refusal = py::make_tuple(reason) + place_in_user_code();
  py::set_error(tracing_globals.untraceable, reason.c_str());
  throw py::error_already_set();
}

}  // namespace talweg::bindings
