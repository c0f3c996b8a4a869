#include "talweg/kernel/kernel.hpp"

#include "binding.hpp"
#include "comparison.hpp"
#include "python_routines.hpp"
#include "shared_callable.hpp"
#include "talweg/kernel/functions.hpp"
#include "talweg/kernel/stored.hpp"

namespace talweg::bindings {
namespace {

using kernel::Evaluator;
using kernel::Kernel;
using kernel::Path;
using kernel::StoredRecording;
using Table = ArrayOf<Index>;

std::shared_ptr<Kernel> make_kernel(std::vector<std::shared_ptr<Path>> paths, py::object retrace) {
  if (paths.empty() || !paths[0]) throw py::value_error("a kernel needs a recording");
  auto again = [held = shared_callable(std::move(retrace)),
                sizes = paths[0]->input_sizes()](std::span<const double* const> inputs) {
    const Locked lock;
    py::tuple arrays(sizes.size());
    for (std::size_t k = 0; k < sizes.size(); ++k) arrays[k] = Array(sizes[k], inputs[k]);
    const py::object path = call_python(*held, arrays);
    return path.is_none() ? nullptr : path.cast<std::shared_ptr<Path>>();
  };
  return std::make_shared<Kernel>(std::move(paths), std::move(again));
}

/// The caller keeps the arrays alive, so they must need no conversion.
std::vector<const double*> data_pointers(const Kernel& kernel, const py::tuple& data) {
  const std::vector<Index>& sizes = kernel.first().input_sizes();
  if (data.size() + 1 != sizes.size()) throw py::value_error("data does not fit the kernel");
  std::vector<const double*> pointers;
  for (const py::handle item : data) {
    const auto array = py::reinterpret_borrow<Array>(item);
    if (!Array::check_(item) || array.size() != sizes[pointers.size() + 1]) {
      throw py::value_error("data must be contiguous float64 arrays of the traced sizes");
    }
    pointers.push_back(array.data());
  }
  return pointers;
}

Vector point_for(const Kernel& kernel, const Array& x) {
  if (x.size() != kernel.first().variables()) {
    throw py::value_error(formatted("x has %td entries, but the kernel takes %td", x.size(),
                                    kernel.first().variables()));
  }
  return to_vector(x);
}

// None if no path holds at x, and none may be traced.
py::object agrees_at(Evaluator& evaluator, const py::tuple& source, const py::tuple& data,
                     const Vector& x, bool may_retrace) {
  const std::vector<const double*> pointers = data_pointers(*evaluator.kernel(), data);
  for (Index slot = 0; slot < std::ssize(pointers); ++slot)
    evaluator.set_data(slot, pointers[slot]);
  evaluator.may_retrace = may_retrace;
  const kernel::Agreement agreement = compare_with_source(evaluator, source, data, x);
  if (agreement == kernel::Agreement::no_path) return py::none();
  return py::bool_(agreement == kernel::Agreement::agrees);
}

template <class Class, class EvaluatorOf>
void define_comparisons(Class& defined, EvaluatorOf evaluator_of) {
  using Self = typename Class::type;
  defined.def("agrees", [=](Self& self, const py::tuple& source, const py::tuple& data,
                            const Array& x, bool may_retrace) {
    return agrees_at(evaluator_of(self), source, data, to_vector(x), may_retrace);
  });
  defined.def("agrees_near_start",
              [=](Self& self, const py::tuple& source, const py::tuple& data, py::handle bounds) {
                const Vector start = start_of(source);
                const Vector x = kernel::point_near(start, to_box(bounds, start.size()));
                return agrees_at(evaluator_of(self), source, data, x, false);
              });
}

// The value, the Jacobian or the Hessians of all outputs; None if no path holds at x.
py::object evaluate(Evaluator& evaluator, const Array& x, int order) {
  const Vector point = point_for(*evaluator.kernel(), x);
  const Index m = evaluator.path().outputs(), n = point.size();
  Array result(
      kernel::checked_size(kernel::checked_size(m * (order > 0 ? n : 1)) * (order > 1 ? n : 1)));
  double* out = result.mutable_data();
  bool found = true;
  {
    const Unlocked unlocked;
    Vector row;
    Matrix matrix;
    if (order == 0) {
      found = evaluator.values(point, out);
    } else if (order == 1) {
      found = evaluator.jacobian(point, row, matrix);
      if (found) Eigen::Map<Matrix>(out, n, m) = matrix.transpose();
    } else {
      for (Index i = 0; i < m && found; ++i) {
        row = Vector::Unit(m, i);
        found = evaluator.hessian(point, row.data(), matrix);
        if (found) std::copy_n(matrix.data(), n * n, out + i * n * n);
      }
    }
  }
  return found ? py::object(result) : py::none();
}

py::dict to_state(Path& path) {
  const StoredRecording stored = path.with_recording(kernel::store);
  py::dict state;
  state["operations"] = stored.operations;
  state["nodes"] = Table(std::ssize(stored.nodes), stored.nodes.data());
  state["parts"] = Table(std::ssize(stored.parts), stored.parts.data());
  state["numbers"] = Array(std::ssize(stored.numbers), stored.numbers.data());
  state["input_sizes"] = stored.input_sizes;
  state["shape"] = stored.shape;
  state["value"] = stored.value;
  state["derivative"] = stored.derivative;
  state["guard"] = stored.guard;
  return state;
}

std::shared_ptr<Path> from_state(std::vector<std::string> operations, const Table& nodes,
                                 const Table& parts, const Array& numbers,
                                 std::vector<Index> input_sizes, std::vector<Index> shape,
                                 Index value, Index derivative, Index guard) {
  const auto list = [](const auto& array) {
    return std::vector(array.data(), array.data() + array.size());
  };
  return std::make_shared<Path>(
      kernel::load({std::move(operations), list(nodes), list(parts), list(numbers),
                    std::move(input_sizes), std::move(shape), value, derivative, guard}));
}

template <class Compiled, class Interface, class Interpreted>
void define_compiled(py::module_& module, const char* name) {
  constexpr bool scalar = std::is_same_v<Interface, Objective>;
  py::class_<Compiled, Interface, std::shared_ptr<Compiled>> defined(module, name);
  define_comparisons(defined, [](Compiled& self) -> Evaluator& { return self.evaluator(); });
  defined
      // One call makes all the parts, since each object that Python sees costs a small solve 2%.
      .def_static("traced",
                  [](std::shared_ptr<Path> path, py::object retrace, const py::tuple& data,
                     const py::tuple& original) -> std::shared_ptr<Compiled> {
                    const auto kernel = make_kernel({std::move(path)}, std::move(retrace));
                    if (scalar && kernel->first().outputs() != 1) return nullptr;
                    return std::make_shared<Compiled>(
                        Evaluator(kernel, data_pointers(*kernel, data)),
                        std::make_shared<Interpreted>(python_black_box(original, scalar)));
                  })
      .def(py::init([](std::shared_ptr<Kernel> kernel, const py::tuple& data) {
             if (scalar && kernel->first().outputs() != 1) {
               throw py::value_error("an objective must return a scalar");
             }
             return std::make_shared<Compiled>(Evaluator(kernel, data_pointers(*kernel, data)),
                                               nullptr);
           }),
           py::arg().none(false), py::arg(), py::keep_alive<1, 3>())
      .def_property_readonly("original", [](const Compiled& self) { return self.original(); })
      .def_property_readonly("handed_over", [](const Compiled& self) { return self.handed_over(); })
      .def("hand_over", [](Compiled& self, std::string why) { self.hand_over(std::move(why)); });
}

const Area kernel_area("kernel", [](py::module_& module) {
  py::class_<Kernel, std::shared_ptr<Kernel>>(module, "Paths")
      .def(py::init(&make_kernel))
      .def("recordings", &Kernel::paths);
  py::class_<Evaluator> evaluator(module, "Evaluator");
  define_comparisons(evaluator, [](Evaluator& self) -> Evaluator& { return self; });
  evaluator
      .def(py::init([](std::shared_ptr<Kernel> kernel, const py::tuple& data) {
             return Evaluator(kernel, data_pointers(*kernel, data));
           }),
           py::arg().none(false), py::arg(), py::keep_alive<1, 3>())
      .def("evaluate", evaluate)
      .def("recording_at", [](Evaluator& self, const Array& x) {
        return self.path_at(point_for(*self.kernel(), x));
      });
  define_compiled<kernel::CompiledObjective, Objective, BlackBoxObjective>(module,
                                                                           "CompiledObjective");
  define_compiled<kernel::CompiledVectorFunction, VectorFunction, BlackBoxVectorFunction>(
      module, "CompiledVectorFunction");
  module.def("to_state", to_state);
  module.def("from_state", from_state);
});

}  // namespace
}  // namespace talweg::bindings
