#include "binding.hpp"
#include "python_routines.hpp"
#include "talweg/derivatives/check.hpp"
#include "talweg/derivatives/dual_table.hpp"
#include "talweg/derivatives/native.hpp"
#include "talweg/minimize/stochastic.hpp"

namespace talweg::bindings {
namespace {

// From None or (scheme, absolute steps, relative steps), where either steps may be None.
DifferenceSettings to_difference_settings(py::handle given, Index size) {
  if (given.is_none()) return {};
  const auto parts = given.cast<py::tuple>();
  const auto steps = [size](py::object entry) {
    if (entry.is_none()) return Vector();
    Vector vector = to_vector(entry);
    if (vector.size() != size) throw py::value_error("there must be one step per variable");
    return vector;
  };
  return {static_cast<Scheme>(parts[0].cast<int>()), steps(parts[1]), steps(parts[2])};
}

std::unique_ptr<BlackBox> to_black_box(std::unique_ptr<Routines> routines, const Array& x0,
                                       py::handle bounds, py::handle settings) {
  return std::make_unique<BlackBox>(std::move(routines), to_vector(x0), to_box(bounds, x0.size()),
                                    to_difference_settings(settings, x0.size()));
}

// From None or (address, form, count, whether it takes user data, the user data's address).
NativeRoutine to_native_routine(py::handle given) {
  if (given.is_none()) return {};
  const auto parts = given.cast<py::tuple>();
  return {parts[0].cast<std::uintptr_t>(), static_cast<NativeRoutine::Form>(parts[1].cast<int>()),
          static_cast<NativeRoutine::Count>(parts[2].cast<int>()), parts[3].cast<bool>(),
          reinterpret_cast<void*>(parts[4].cast<std::uintptr_t>())};
}

// A reference that any thread may drop.
std::shared_ptr<void> kept_alive(py::object owner) {
  return {owner.release().ptr(), [](void* held) {
            const Locked lock;
            Py_DECREF(static_cast<PyObject*>(held));
          }};
}

Vector to_point_of(const Function& function, const Array& x) {
  if (x.size() != function.size()) throw py::value_error("x must have one entry per variable");
  return to_vector(x);
}

template <class Wrapper, class Interface>
auto define_black_box(py::module_& module, const char* name) {
  return py::class_<Wrapper, Interface, std::shared_ptr<Wrapper>>(module, name)
      .def(py::init([](const py::tuple& description) {
        return std::make_shared<Wrapper>(
            python_black_box(description, std::is_same_v<Interface, Objective>));
      }))
      .def_static("native",
                  [](py::handle values, py::handle jacobian, Index outputs, py::object owner,
                     const Array& x0, py::handle bounds, py::handle settings) {
                    auto routines =
                        native_routines(to_native_routine(values), to_native_routine(jacobian),
                                        outputs, kept_alive(std::move(owner)));
                    return std::make_shared<Wrapper>(
                        to_black_box(std::move(routines), x0, bounds, settings));
                  })
      .def("forget", [](Wrapper& function) { function.inner().forget(); })
      .def("refine",
           [](Wrapper& function, const Array& x) {
             return function.refine_derivatives(to_point_of(function, x));
           })
      .def("check", [](Wrapper& function, const Array& x) -> py::object {
        const auto* routines = dynamic_cast<PythonRoutines*>(&function.inner().routines());
        const std::string label = routines ? routines->derivative_name() : "gradient";
        const auto verdict = check_derivative(function.inner(), to_point_of(function, x), label);
        return verdict ? py::object(py::str(verdict->message)) : py::none();
      });
}

py::dict dual_operations() {
  py::dict functions;
  for (const dual::Operation& operation : dual::operations()) {
    functions[operation.name] = py::cpp_function(operation.apply);
  }
  return functions;
}

// `buffers` are the data inputs of the two batch functions, and are overwritten.
py::dict descend_in_batches(Objective& batch, Objective* remainder, Objective& whole,
                            const Array& x0, const py::tuple& tables, const py::tuple& buffers,
                            const py::tuple& remainder_buffers, const py::dict& given,
                            py::handle bounds, Monitor& monitor) {
  const auto plain = [](py::handle item) {
    if (!Array::check_(item)) throw py::type_error("data must be float64 arrays in C order");
    return py::reinterpret_borrow<Array>(item);
  };
  Batches batches{batch, remainder, whole, plain(tables[0]).shape(0), plain(buffers[0]).shape(0),
                  {}};
  for (std::size_t slot = 0; slot < tables.size(); ++slot) {
    const Array table = plain(tables[slot]);
    batches.tables.push_back({table.data(), table.size() / batches.rows,
                              plain(buffers[slot]).mutable_data(),
                              remainder ? plain(remainder_buffers[slot]).mutable_data() : nullptr});
  }
  const auto number = [&](const char* key) { return given[key].cast<double>(); };
  StochasticOptions options;
  options.method = static_cast<StochasticMethod>(given["method"].cast<int>());
  options.schedule = static_cast<Schedule>(given["schedule"].cast<int>());
  options.epoch_factors = to_vector(given["epoch_factors"].cast<Array>());
  options.epochs = given["epochs"].cast<Index>();
  options.learning_rate = number("learning_rate");
  options.momentum = number("momentum");
  options.square_decay = number("square_decay");
  options.offset = number("offset");
  options.tolerance = number("tolerance");
  options.shuffle = given["shuffle"].cast<bool>();
  options.seed = given["seed"].cast<std::uint64_t>();
  const Vector start = to_point_of(batch, x0);
  const Box box = to_box(bounds, start.size());
  const StochasticMinimum minimum = [&] {
    const Unlocked unlocked(batch);
    return stochastic_descent(batches, start, options, box, monitor);
  }();
  py::dict fields = to_fields(minimum.verdict);
  fields["x"_key] = to_array(minimum.x);
  fields["fun"_key] = minimum.value;
  fields["jac"_key] = to_array(minimum.gradient);
  fields["gap"_key] = minimum.gap;
  fields["steps"_key] = minimum.steps;
  fields["learning_rate"_key] = minimum.learning_rate;
  return fields;
}

const Area derivatives_area("derivatives", [](py::module_& module) {
  module.def("descend_in_batches", descend_in_batches);
  module.attr("dual_operations") = dual_operations();
  define_black_box<BlackBoxObjective, Objective>(module, "BlackBoxObjective");
  define_black_box<BlackBoxVectorFunction, VectorFunction>(module, "BlackBoxVectorFunction")
      .def_property_readonly("shape", [](const BlackBoxVectorFunction& function) {
        const Index outputs = function.outputs();
        const auto* routines = dynamic_cast<PythonRoutines*>(&function.inner().routines());
        return py::tuple(py::cast(routines ? routines->shape() : std::vector<Index>{outputs}));
      });
});

}  // namespace

std::unique_ptr<BlackBox> python_black_box(const py::tuple& description, bool scalar_result) {
  const auto [parts, x0, scalar_argument, bounds, settings] =
      description.cast<std::tuple<py::tuple, Array, bool, py::handle, py::handle>>();
  auto routines =
      std::make_unique<PythonRoutines>(parts, x0.size(), scalar_argument, scalar_result);
  return to_black_box(std::move(routines), x0, bounds, settings);
}

}  // namespace talweg::bindings
