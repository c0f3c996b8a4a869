#include <utility>
#include <vector>

#include "binding.hpp"
#include "talweg/core/interrupt.hpp"
#include "talweg/core/simd.hpp"
#include "talweg/core/thread_pool.hpp"

namespace talweg::bindings {
namespace {

auto& areas() {
  static std::vector<std::pair<const char*, void (*)(py::module_&)>> registered;
  return registered;
}

void check_signals() {
  // The pool's threads have no Python state, and no signal is handled on them.
  if (!PyGILState_GetThisThreadState()) return;
  const Locked lock;
  if (PyErr_CheckSignals() != 0) throw py::error_already_set();
}

py::dict build_info() {
  py::list available;
  for (const auto set : {InstructionSet::baseline, InstructionSet::avx2, InstructionSet::avx512}) {
    if (is_supported(set)) available.append(name_of(set));
  }
  py::dict info;
  info["simd"] = name_of(instruction_set());
  info["available_simd"] = available;
  info["threads"] = thread_count();
  info["eigen"] = EIGEN_VERSION_STRING;
  return info;
}

py::handle execution_of(const Function& function) {
  static const py::handle names[] = {"compiled"_key, "native"_key, "python"_key};
  return names[static_cast<int>(function.execution())];
}

py::handle derivatives_of(const Function& function) {
  static const py::handle names[] = {"none"_key, "exact"_key, "user"_key, "finite-difference"_key};
  return names[static_cast<int>(function.derivatives())];
}

// Defined here because the areas derive from these classes, in no particular order.
void define_interfaces(py::module_& module) {
  py::class_<Function, std::shared_ptr<Function>>(module, "Function")
      .def_property_readonly("size", &Function::size)
      .def_property_readonly("execution", execution_of)
      .def_property_readonly("derivatives", derivatives_of)
      .def("describe",
           [](const Function& function, const py::dict& fields) {
             PyDict_SetDefault(fields.ptr(), "derivatives"_key.ptr(),
                               derivatives_of(function).ptr());
             fields["execution"_key] = execution_of(function);
           })
      .def_property_readonly("counts", [](const Function& function) {
        const Counts counts = function.counts();
        return py::make_tuple(counts.values, counts.derivatives, counts.second_derivatives);
      });

  static constexpr auto point = [](const Function& function, const Array& x) {
    if (x.size() != function.size()) {
      throw py::value_error(
          formatted("x has %td entries, but the function takes %td", x.size(), function.size()));
    }
    return to_vector(x);
  };

  py::class_<Objective, Function, std::shared_ptr<Objective>>(module, "Objective")
      .def("value", [](Objective& f, const Array& x) { return f.value(point(f, x)); })
      .def("value_and_gradient",
           [](Objective& f, const Array& x) {
             Vector gradient;
             const double value = f.value_and_gradient(point(f, x), gradient);
             return py::make_tuple(value, to_array(gradient));
           })
      .def("hessian",
           [](Objective& f, const Array& x) {
             Matrix hessian;
             f.hessian(point(f, x), hessian);
             return to_array(hessian);
           })
      .def("hessian_product", [](Objective& f, const Array& x, const Array& direction) {
        Vector product;
        f.hessian_product(point(f, x), point(f, direction), product);
        return to_array(product);
      });

  py::class_<VectorFunction, Function, std::shared_ptr<VectorFunction>>(module, "VectorFunction")
      .def_property_readonly("outputs", &VectorFunction::outputs)
      .def("values",
           [](VectorFunction& f, const Array& x) {
             Vector values;
             f.values(point(f, x), values);
             return to_array(values);
           })
      .def("values_and_jacobian",
           [](VectorFunction& f, const Array& x) {
             Vector values;
             Matrix jacobian;
             f.values_and_jacobian(point(f, x), values, jacobian);
             return py::make_tuple(to_array(values), to_array(jacobian));
           })
      .def("weighted_hessian", [](VectorFunction& f, const Array& x, const Array& weights) {
        if (weights.size() != f.outputs()) throw py::value_error("weights must match the outputs");
        Matrix hessian;
        f.weighted_hessian(point(f, x), to_vector(weights), hessian);
        return to_array(hessian);
      });
}

}  // namespace

Area::Area(const char* name, void (*define)(py::module_&)) { areas().emplace_back(name, define); }

}  // namespace talweg::bindings

PYBIND11_MODULE(_core, module) {
  using namespace talweg::bindings;
  talweg::instruction_set();  // A bad TALWEG_SIMD fails the import.
  talweg::set_interrupt_check(check_signals);
  module.def("build_info", build_info);
  module.def("set_thread_count", talweg::set_thread_count);
  define_interfaces(module);
  for (const auto& [name, define] : areas()) {
    py::module_ area = module.def_submodule(name);
    define(area);
  }
}
