#include "binding.hpp"
#include "python_routines.hpp"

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

template <class Wrapper, class Interface>
auto define_black_box(py::module_& module, const char* name) {
  return py::class_<Wrapper, Interface, std::shared_ptr<Wrapper>>(module, name)
      .def(py::init([](py::tuple parts, const Array& x0, bool scalar_argument, py::handle bounds,
                       py::handle settings) {
        auto routines = std::make_unique<PythonRoutines>(
            std::move(parts), x0.size(), scalar_argument, std::is_same_v<Interface, Objective>);
        return std::make_shared<Wrapper>(to_black_box(std::move(routines), x0, bounds, settings));
      }))
      .def("forget", [](Wrapper& function) { function.inner().forget(); })
      .def("refine", [](Wrapper& function, const Array& x) {
        if (x.size() != function.size()) throw py::value_error("x has the wrong length");
        return function.refine_derivatives(to_vector(x));
      });
}

const Area derivatives_area("derivatives", [](py::module_& module) {
  define_black_box<BlackBoxObjective, Objective>(module, "BlackBoxObjective");
  define_black_box<BlackBoxVectorFunction, VectorFunction>(module, "BlackBoxVectorFunction")
      .def_property_readonly("shape", [](const BlackBoxVectorFunction& function) {
        const Index outputs = function.outputs();
        const auto* routines = dynamic_cast<PythonRoutines*>(&function.inner().routines());
        return py::tuple(py::cast(routines ? routines->shape() : std::vector<Index>{outputs}));
      });
});

}  // namespace
}  // namespace talweg::bindings
