// talweg._core.tracing: traces, and the primitives that the tracing rules are written in.
#include "talweg/kernel/path.hpp"
#include "talweg/kernel/stored.hpp"
#include "tracing/tracing.hpp"

namespace talweg::bindings {
namespace {

using kernel::Path;

Op known_operation(const std::string& name) {
  if (const auto op = operation_named(name)) return *op;
  throw py::value_error("unknown operation " + name);
}

/// Lifts the operands, calls body(graph, operands...) and wraps the array or pair that it gives.
template <class Body, class... Operands>
py::object traced(Body body, Operands... operands) {
  return in_trace([&](Trace& trace) -> py::object {
    auto result = body(trace.graph(), trace.lift(operands)...);
    if constexpr (std::is_same_v<decltype(result), TracedArray>) {
      return wrap(trace, std::move(result));
    } else {
      return py::make_tuple(wrap(trace, result.first), wrap(trace, result.second));
    }
  });
}

std::vector<TracedArray> lift_each(py::handle items) {
  std::vector<TracedArray> arrays;
  for (const py::handle item : items) arrays.push_back(Trace::current().lift(item));
  return arrays;
}

TracedArray join(Graph& graph, py::handle parts) {
  std::vector<NodeId> nodes;
  Kind kind = Kind::boolean;
  for (const TracedArray& part : lift_each(parts)) {
    nodes.push_back(part.read(graph));
    kind = std::max(kind, part.kind());
  }
  const NodeId joined = graph.join(nodes);
  return {joined, {graph.size(joined)}, kind};
}

TracedArray replay(Graph& graph, Path& path, const TracedArray& x) {
  if (path.input_sizes().size() != 1 || path.variables() != x.size()) {
    throw py::value_error("x does not fit the kernel");
  }
  const NodeId input = x.read(graph);
  const auto [value, guard] = replay(path.with_recording(kernel::store), graph, {&input, 1});
  Trace::current().guard(guard);
  Shape shape;
  for (const Index extent : path.shape()) shape.append(extent);
  return {value, shape, Kind::real};
}

std::shared_ptr<Path> finish_trace(py::handle value, py::handle derivative) {
  return in_trace([&](Trace& trace) {
    const auto own = derivative.is_none() ? std::nullopt : std::optional(trace.lift(derivative));
    return std::make_shared<Path>(trace.finish(trace.lift(value), own));
  });
}

py::object add_trace_input(const Array& values) {
  return in_trace([&](Trace& trace) { return wrap(trace, trace.add_input(values)); });
}

std::shared_ptr<Path> record_simple(py::handle real, const Array& x, const py::tuple& data,
                                    const py::tuple& real_extra, bool borrow,
                                    const py::tuple& tables, py::handle parts_of) {
  const py::object function = quick_copy(real, tables);
  if (!function) return nullptr;
  const auto extra = py::reinterpret_borrow<py::tuple>(
      real_extra.empty() ? py::object(real_extra) : quick_copy(real_extra, tables));
  if (!extra) return nullptr;
  struct Running : Trace {
    using Trace::Trace;
    ~Running() { leave(); }
  } trace(borrow);
  trace.enter();
  py::tuple arguments(1 + data.size() + extra.size());
  arguments[0] = add_trace_input(x);
  std::size_t next = 1;
  for (const py::handle item : data) arguments[next++] = add_trace_input(item.cast<Array>());
  for (const py::handle item : extra) arguments[next++] = item;
  const py::object result = call_python(function, arguments);
  if (!trace.refusal.is_none()) return nullptr;
  const py::tuple parts = call_python(parts_of, py::make_tuple(result));
  return finish_trace(py::object(parts[0]), py::object(parts[1]));
}

void define_trace(py::module_& module) {
  py::class_<Path, std::shared_ptr<Path>>(module, "Recording")
      .def_property_readonly("outputs", &Path::outputs)
      .def_property_readonly("input_sizes", &Path::input_sizes)
      .def_property_readonly("shape",
                             [](const Path& path) { return py::tuple(py::cast(path.shape())); })
      .def_property_readonly("guarded", &Path::guarded);

  py::class_<Trace>(module, "Trace")
      .def(py::init<bool>())
      .def_readonly("refusal", &Trace::refusal)
      .def("__enter__",
           [](py::object self) {
             self.cast<Trace&>().enter();
             return self;
           })
      .def("__exit__", [](Trace& trace, const py::args&) { trace.leave(); })
      .def("input", [](py::handle, const Array& values) { return add_trace_input(values); })
      .def(
          "finish",
          [](py::handle, py::handle value, py::handle derivative) {
            return finish_trace(value, derivative);
          },
          py::arg(), py::arg() = py::none());
  module.def("record_simple", record_simple);

  module.def("set_rules", [](py::object ufunc, py::object function, py::object attribute) {
    tracing_globals.ufunc_rule = ufunc.release();
    tracing_globals.function_rule = function.release();
    tracing_globals.attribute_rule = attribute.release();
  });
  module.def("is_tracing", Trace::is_running);
  module.def("refuse", [](const std::string& reason) { Trace::current().refuse(reason); });
  for (const bool pinned : {false, true}) {
    module.def(pinned ? "pin" : "value", [pinned](py::handle a) {
      return in_trace([&](Trace& trace) { return trace.values(trace.lift(a), pinned); });
    });
  }
  module.def("is_constant", [](py::handle a) {
    return in_trace([&](Trace& trace) {
      const NodeId node = trace.lift(a).read(trace.graph());
      return !trace.graph()[node].varies;
    });
  });
}

void define_primitives(py::module_& module) {
  using Operand = const TracedArray&;
  module.def("lift", [](py::object a) {
    return is_tracer(a) ? a : traced([](Graph&, Operand lifted) { return lifted; }, a);
  });
  module.def("cast", [](py::handle a, char code) {
    const Kind kind = code == 'b' ? Kind::boolean : code == 'i' ? Kind::integer : Kind::real;
    return traced([&](Graph& graph, Operand x) { return x.cast(graph, kind); }, a);
  });
  module.def("apply", [](const std::string& name, const py::args& operands) {
    return traced(
        [&](Graph& graph) { return apply(graph, known_operation(name), lift_each(operands)); });
  });
  module.def("reduce", [](const std::string& name, py::handle a, std::optional<int> axis) {
    return traced(
        [&](Graph& graph, Operand x) { return reduce(graph, known_operation(name), x, axis); }, a);
  });
  module.def("scatter_add", [](py::handle a, py::handle indices, Index size) {
    return traced(
        [&](Graph& graph, Operand x, Operand at) { return scatter_add(graph, x, at, size); }, a,
        indices);
  });
  module.def("searchsorted", [](py::handle table, py::handle a, bool right) {
    return traced(
        [&](Graph& graph, Operand t, Operand x) { return search_sorted(graph, t, x, right); },
        table, a);
  });
  module.def("join", [](py::handle parts) {
    return traced([&](Graph& graph) { return join(graph, parts); });
  });
  module.def("replay", [](Path& path, py::handle x) {
    return traced([&](Graph& graph, Operand at) { return replay(graph, path, at); }, x);
  });
  for (const Op op : {Op::cumsum, Op::argsort}) {
    module.def(name_of(op), [op](py::handle a) {
      return traced([op](Graph& graph, Operand x) { return along_rows(graph, op, x); }, a);
    });
  }
  const auto define_unary = [&](const char* name, auto function) {
    module.def(name, [function](py::handle a) { return traced(function, a); });
  };
  const auto define_binary = [&](const char* name, auto function) {
    module.def(name, [function](py::handle a, py::handle b) { return traced(function, a, b); });
  };
  define_unary("cholesky", kernel::cholesky);
  define_unary("slogdet", kernel::slogdet);
  define_unary("eigh", kernel::eigh);
  define_binary("take", kernel::take);
  define_binary("matmul", kernel::matmul);
  define_binary("solve", kernel::solve);
}

const Area tracing_area("tracing", [](py::module_& module) {
  TracingGlobals& globals = tracing_globals;
  globals.numpy = py::module_::import("numpy").release();
  globals.ndarray_type = py::object(globals.numpy.attr("ndarray")).release();
  globals.scalar_type = py::object(globals.numpy.attr("generic")).release();
  globals.tracer_type = make_tracer_type().release();
  globals.untraceable =
      PyErr_NewException("talweg._core.tracing.Untraceable", PyExc_BaseException, nullptr);
  module.attr("Tracer") = globals.tracer_type;
  module.attr("Untraceable") = globals.untraceable;
  py::set names;
  for (int op = 0; op < kernel::elementwise_count; ++op) names.add(name_of(static_cast<Op>(op)));
  module.attr("OPERATIONS") = py::frozenset(names);
  define_trace(module);
  define_primitives(module);
});

}  // namespace

std::optional<Op> operation_named(std::string_view name) {
  for (int op = 0; op < kernel::elementwise_count; ++op) {
    if (name == name_of(static_cast<Op>(op))) return static_cast<Op>(op);
  }
  return std::nullopt;
}

}  // namespace talweg::bindings
