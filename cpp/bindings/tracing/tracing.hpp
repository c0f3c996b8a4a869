// The tracing array. python/talweg/_core/tracing.pyi describes its behaviour.
#pragma once

#include <unordered_map>

#include "binding.hpp"
#include "talweg/kernel/array_functions.hpp"

namespace talweg::bindings {

using kernel::Graph;
using kernel::Kind;
using kernel::NodeId;
using kernel::Op;
using kernel::Shape;
using kernel::TracedArray;

class Trace {
 public:
  explicit Trace(bool borrow);

  /// The thread's innermost trace. Raises TypeError if there is none.
  static Trace& current();
  static bool is_running();
  void enter();
  void leave();

  Graph& graph() { return recording_.graph; }
  std::uint64_t identity() const { return identity_; }

  TracedArray add_input(const Array& values);
  kernel::Recording finish(const TracedArray& value, const std::optional<TracedArray>& derivative);

  /// Nothing for a value that is not made of real numbers and tracers.
  std::optional<TracedArray> try_lift(py::handle value);
  TracedArray lift(py::handle value);

  /// The recording holds only where `condition` is nonzero.
  void guard(NodeId condition);
  /// The values at the traced point, with a guard that they stay so.
  const double* pin(const TracedArray& a);
  py::array values(const TracedArray& a, bool pinned);

  /// Notes the reason and the user's line, and raises Untraceable.
  [[noreturn]] void refuse(const std::string& reason);
  py::object refusal = py::none();

 private:
  std::optional<TracedArray> lift_array(const py::array& array);
  std::optional<TracedArray> lift_sequence(py::handle sequence);
  NodeId constant(const Array& values, const void* source, bool is_copy);

  kernel::Recording recording_;
  std::uint64_t identity_;
  bool borrow_, entered_ = false, finished_ = false;
  Trace* outer_ = nullptr;
  /// By the address of their source, so that a loop over one array stores it once.
  std::unordered_map<const void*, NodeId> constants_;
  Index copied_entries_ = 0;
  int depth_ = 0;
};

/// Python objects that live as long as the process.
struct TracingGlobals {
  py::handle tracer_type, untraceable, numpy, ndarray_type, scalar_type;
  py::handle ufunc_rule, function_rule, attribute_rule;
};
extern TracingGlobals tracing_globals;

py::object make_tracer_type();
bool is_tracer(py::handle object);
/// Refuses a tracer that belongs to another trace.
const TracedArray& unwrap(Trace& trace, py::handle tracer);
py::object wrap(Trace& trace, TracedArray array);

/// Null if the value needs a sandbox. `tables` is TABLES of _tracing/shortcut.py.
py::object quick_copy(py::handle value, const py::tuple& tables);

std::optional<Op> operation_named(std::string_view name);
Shape shape_of(const py::array& array);

TracedArray get_item(Trace& trace, const TracedArray& a, py::handle key);
TracedArray get_row(Trace& trace, const TracedArray& a, Index row);
void set_item(Trace& trace, const TracedArray& a, py::handle key, const TracedArray& value);

/// Runs `body` on the current trace, and refuses the trace if that passes a limit.
template <class Body>
auto in_trace(Body body) {
  Trace& trace = Trace::current();
  try {
    return body(trace);
  } catch (const kernel::TooLarge& error) {
    trace.refuse(error.what());
  }
}

}  // namespace talweg::bindings
