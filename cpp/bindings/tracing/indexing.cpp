#include "tracing/tracing.hpp"

namespace talweg::bindings {
namespace {

using kernel::Layout;

bool is_integer(py::handle key) {
  PyObject* object = key.ptr();
  if (PyLong_Check(object)) return !PyBool_Check(object);
  return PyIndex_Check(object) && py::isinstance(key, tracing_globals.scalar_type) &&
         py::array::ensure(key).dtype().kind() != 'b';
}

Index within(Index index, Index extent) {
  if (index < -extent || index >= extent) {
    throw py::index_error(
        formatted("index %td is out of bounds for an axis of size %td", index, extent));
  }
  return index < 0 ? index + extent : index;
}

// The view that integers, slices, None and an ellipsis select; nothing for any other key.
std::optional<Layout> basic_view(const Layout& from, py::handle key) {
  PyObject* single = key.ptr();
  const auto items = PyTuple_Check(single)
                         ? std::span(PySequence_Fast_ITEMS(single), PyTuple_GET_SIZE(single))
                         : std::span(&single, 1);
  int consumed = 0, ellipses = 0;
  for (PyObject* item : items) {
    if (item == Py_Ellipsis) {
      ++ellipses;
    } else if (item != Py_None) {
      if (!PySlice_Check(item) && !is_integer(item)) return std::nullopt;
      ++consumed;
    }
  }
  if (consumed > from.shape.rank || ellipses > 1)
    throw py::index_error("too many indices for array");

  Layout view{{}, from.offset};
  int axis = 0;
  const auto keep_axes = [&](int count) {
    for (; count > 0; --count, ++axis) view.append(from.shape[axis], from.strides[axis]);
  };
  for (PyObject* item : items) {
    if (item == Py_Ellipsis) {
      keep_axes(from.shape.rank - consumed);
    } else if (item == Py_None) {
      view.append(1, 0);
    } else if (PySlice_Check(item)) {
      Py_ssize_t start, stop, step;
      if (PySlice_Unpack(item, &start, &stop, &step) < 0) throw py::error_already_set();
      const Index extent = PySlice_AdjustIndices(from.shape[axis], &start, &stop, step);
      view.offset += extent > 0 ? start * from.strides[axis] : 0;
      view.append(extent, from.strides[axis++] * (extent > 1 ? step : 1));
    } else {
      const Index index = PyNumber_AsSsize_t(item, PyExc_IndexError);
      if (index == -1 && PyErr_Occurred()) throw py::error_already_set();
      view.offset += within(index, from.shape[axis]) * from.strides[axis];
      ++axis;
    }
  }
  keep_axes(from.shape.rank - axis);
  return view;
}

struct Selection {
  std::vector<Index> places;
  Shape shape;
};

// NumPy itself indexes an array of the places. It converts any tracer in the key, with a guard.
Selection fancy_selection(const Layout& from, py::handle key) {
  using Places = ArrayOf<Index>;
  const std::vector<Index> extents(from.shape.list().begin(), from.shape.list().end());
  const Places all(extents, from.places().data());
  const Places chosen(py::object(all.attr("__getitem__")(key)));
  return {{chosen.data(), chosen.data() + chosen.size()}, shape_of(chosen)};
}

/// The key, if it is a tracer of this kind that depends on the inputs.
const TracedArray* varying_key(Trace& trace, py::handle key, Kind kind) {
  if (!is_tracer(key)) return nullptr;
  const TracedArray& array = unwrap(trace, key);
  return array.kind() == kind && trace.graph()[array.read(trace.graph())].varies ? &array : nullptr;
}

// A look-up by a computed index needs no new trace for each index, only a guard on its range.
std::optional<TracedArray> look_up(Trace& trace, const TracedArray& a, const TracedArray& key) {
  Graph& graph = trace.graph();
  const NodeId index = key.read(graph), size = graph.number(double(a.size()));
  const NodeId wrapped = graph.apply(Op::where, graph.apply(Op::less, index, graph.number(0)),
                                     graph.apply(Op::add, index, size), index);
  const NodeId outside =
      graph.apply(Op::logical_or, graph.apply(Op::less, wrapped, graph.number(0)),
                  graph.apply(Op::less_equal, size, wrapped));
  const NodeId inside = graph.apply(Op::logical_not, graph.sum(outside));
  if (*graph.evaluate(inside) == 0) return std::nullopt;
  trace.guard(inside);
  return take(graph, a, {wrapped, key.shape(), Kind::integer});
}

}  // namespace

TracedArray get_row(Trace& trace, const TracedArray& a, Index row) {
  if (a.rank() == 0) throw py::type_error("a scalar has no items");
  const Layout& from = a.layout();
  Layout view{{}, from.offset + within(row, from.shape[0]) * from.strides[0]};
  for (int axis = 1; axis < a.rank(); ++axis) view.append(from.shape[axis], from.strides[axis]);
  return a.view(trace.graph(), view);
}

TracedArray get_item(Trace& trace, const TracedArray& a, py::handle key) {
  if (const auto view = basic_view(a.layout(), key)) return a.view(trace.graph(), *view);
  if (const TracedArray* indices = varying_key(trace, key, Kind::integer);
      indices && a.rank() == 1) {
    if (auto found = look_up(trace, a, *indices)) return std::move(*found);
  }
  const auto [places, shape] = fancy_selection(a.layout(), key);
  return a.read_at(trace.graph(), places, shape);
}

void set_item(Trace& trace, const TracedArray& a, py::handle key, const TracedArray& value) {
  Graph& graph = trace.graph();
  if (const auto view = basic_view(a.layout(), key)) {
    if (view->shape.rank == 0) return a.write_at(graph, {view->offset}, {}, value);
    if (a.rank() == 0) throw py::type_error("a scalar does not support item assignment");
    return a.view(graph, *view).write(graph, value);
  }
  const TracedArray* mask = varying_key(trace, key, Kind::boolean);
  if (mask && mask->shape() == a.shape() && value.rank() == 0) {
    const TracedArray operands[] = {*mask, value.cast(graph, a.kind()), a};
    return a.write(graph, apply(graph, Op::where, operands));
  }
  const auto [places, shape] = fancy_selection(a.layout(), key);
  a.write_at(graph, places, shape, value);
}

}  // namespace talweg::bindings
