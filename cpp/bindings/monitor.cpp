#include "talweg/core/monitor.hpp"

#include "binding.hpp"
#include "shared_callable.hpp"

namespace talweg::bindings {
namespace {

auto reporter(py::object callable) {
  return [held = shared_callable(std::move(callable))](Index iteration, const Progress& progress) {
    const Locked lock;
    const py::object keep_going = call_python(
        *held,
        py::make_tuple(iteration, to_array(progress.x), progress.value, progress.evaluations));
    return !keep_going.is(py::bool_(false));
  };
}

template <class Dense>
py::list to_list(const std::vector<Dense>& entries) {
  py::list arrays;
  for (const Dense& entry : entries) arrays.append(to_array(entry));
  return arrays;
}

const Area area("monitor", [](py::module_& module) {
  py::class_<Monitor>(module, "Monitor")
      .def(py::init([](std::optional<Index> iterations, std::optional<Index> evaluations,
                       std::optional<double> seconds, bool history, py::object callback,
                       py::object ticker) {
        Monitor monitor;
        monitor.limits = {iterations.value_or(unlimited), evaluations.value_or(unlimited),
                          seconds.value_or(infinity)};
        monitor.keeps_history = history;
        if (!callback.is_none()) monitor.callback = reporter(std::move(callback));
        if (!ticker.is_none()) monitor.ticker = reporter(std::move(ticker));
        return monitor;
      }))
      .def("reset", &Monitor::reset)
      .def_property_readonly("iterations", &Monitor::iterations)
      .def("history", [](const Monitor& monitor) {
        const History& history = monitor.history();
        py::dict fields;
        fields["x"] = to_list(history.points);
        fields["fun"] = history.values;
        fields["step"] = history.steps;
        fields["jac"] = to_list(history.gradients);
        fields["hess_inv"] = to_list(history.inverse_hessians);
        fields["simplex"] = to_list(history.simplices);
        return fields;
      });
});

}  // namespace
}  // namespace talweg::bindings
