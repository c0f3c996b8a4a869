#include "talweg/minimize/minimize.hpp"

#include <string>

#include "binding.hpp"
#include "talweg/minimize/classify.hpp"

namespace talweg::bindings {
namespace {

// Python has checked the settings, and gives each choice as its place in the enumeration.
void apply_minimize_setting(MinimizeOptions& options, const std::string& name, py::handle value) {
  const auto number = [&] { return value.cast<double>(); };
  const auto whole = [&] { return value.cast<int>(); };
  const std::pair<const char*, std::optional<double>*> numbers[] = {
      {"gtol", &options.tolerances.gradient},
      {"xtol", &options.tolerances.step},
      {"xrtol", &options.tolerances.relative_step},
      {"ftol", &options.tolerances.change},
      {"step", &options.step},
      {"c1", &options.c1},
      {"c2", &options.c2},
      {"initial_trust_radius", &options.trust_region.initial_radius},
      {"max_trust_radius", &options.trust_region.largest_radius},
      {"reflection", &options.simplex.reflection},
      {"expansion", &options.simplex.expansion},
      {"contraction", &options.simplex.contraction},
      {"shrink", &options.simplex.shrink},
      {"xatol", &options.simplex.size_tolerance},
      {"fatol", &options.simplex.spread_tolerance},
      {"vatol", &options.simplex.volume_tolerance},
  };
  for (const auto& [key, field] : numbers) {
    if (name != key) continue;
    *field = number();
    return;
  }
  if (name == "maximize") {
    options.maximize = value.cast<bool>();
  } else if (name == "textbook") {
    options.textbook = value.cast<bool>();
  } else if (name == "adaptive") {
    options.simplex.adaptive = value.cast<bool>();
  } else if (name == "norm") {
    options.tolerances.gradient_norm = number();
  } else if (name == "momentum") {
    options.momentum = number();
  } else if (name == "eta") {
    options.trust_region.acceptance = number();
  } else if (name == "maxcor") {
    options.memory = whole();
  } else if (name == "maxls") {
    options.line_search_trials = whole();
  } else if (name == "line_search") {
    options.line_search = static_cast<LineSearch::Kind>(whole());
  } else if (name == "initial_simplex") {
    options.simplex.initial = to_matrix(value.cast<Array>());
  } else if (name == "hess_inv0" && py::isinstance<py::int_>(value)) {
    options.initial_matrix = static_cast<InitialMatrix>(whole());
  } else if (name == "hess_inv0") {
    options.initial_matrix = InitialMatrix::given;
    options.inverse_hessian = to_matrix(value.cast<Array>());
  } else {
    throw py::value_error("unknown setting " + name);
  }
}

py::dict run_minimize(Objective& objective, const Array& x0, const std::string& method,
                      py::handle bounds, const py::dict& settings, Monitor& monitor) {
  MinimizeOptions options;
  options.method = method_named(method);
  for (const auto& [name, value] : settings) {
    apply_minimize_setting(options, name.cast<std::string>(), value);
  }
  const Vector start = to_vector(x0);
  const Box box = to_box(bounds, start.size());
  Minimum minimum;
  {
    const Unlocked unlocked(objective);
    minimum = minimize(objective, start, options, box, &monitor);
  }

  py::dict fields = to_fields(minimum.verdict);
  const Counts counts = objective.counts();
  fields["x"_key] = to_array(minimum.x);
  fields["fun"_key] = minimum.value;
  fields["method"_key] = name_of(minimum.method);
  fields["nit"_key] = minimum.iterations;
  fields["nfev"_key] = counts.values;
  if (minimum.gradient.size() > 0) {
    fields["jac"_key] = to_array(minimum.gradient);
    fields["njev"_key] = counts.derivatives;
    fields["nhev"_key] = counts.second_derivatives;
  }
  if (minimum.hessian.size() > 0) fields["hess"_key] = to_array(minimum.hessian);
  if (minimum.inverse_hessian.size() > 0)
    fields["hess_inv"_key] = to_array(minimum.inverse_hessian);
  if (UpdatePairs& pairs = minimum.pairs; pairs.diagonal.size() > 0) {
    // These can be most of the memory in use, so they are handed over and not copied.
    const auto rows = [](Matrix& columns) {
      const auto* owned = new Matrix(std::move(columns));
      const py::capsule owner(owned, [](void* held) { delete static_cast<Matrix*>(held); });
      return Array({owned->cols(), owned->rows()}, owned->data(), owner);
    };
    fields["pairs"_key] =
        py::make_tuple(to_array(pairs.diagonal), rows(pairs.steps), rows(pairs.gradient_changes));
  }
  if (minimum.simplex.size() > 0) {
    fields["final_simplex"_key] =
        py::make_tuple(to_array(minimum.simplex), to_array(minimum.simplex_values));
  }
  return fields;
}

py::tuple run_classify(Objective& objective, const Array& x, double tolerance) {
  const Vector point = to_vector(x);
  if (point.size() != objective.size()) throw py::value_error("x does not suit the function");
  Classification found;
  {
    const Unlocked unlocked(objective);
    found = classify(objective, point, tolerance);
  }
  return py::make_tuple(static_cast<int>(found.kind), to_array(found.eigenvalues),
                        to_array(found.gradient));
}

// Forwards to an object with the same four methods.
class PythonLine final : public Line {
 public:
  explicit PythonLine(py::handle line) : line_(line) {}

  double value(double step) override { return ask("value", py::make_tuple(step)).cast<double>(); }
  double slope() override { return ask("slope", py::tuple()).cast<double>(); }
  bool acceptable() override { return ask("acceptable", py::tuple()).cast<bool>(); }
  double curvature_bound() override { return ask("curvature_bound", py::tuple()).cast<double>(); }

 private:
  py::object ask(const char* method, const py::tuple& arguments) const {
    return call_python(line_.attr(method), arguments);
  }

  py::handle line_;
};

py::tuple run_line_search(py::handle line, int kind, double value, double slope, double first_trial,
                          double c1, double c2, double longest, int trials) {
  LineSearch search{static_cast<LineSearch::Kind>(kind), c1, c2, trials};
  search.longest = longest;
  search.resolution = 2 * epsilon * std::abs(value);
  search.trusts_slopes = search.kind == LineSearch::Kind::exact;
  PythonLine adapter(line);
  const LineStep found = search(adapter, {0, value, slope}, first_trial);
  return py::make_tuple(found.step, found.satisfied);
}

const Area minimize_area("minimize", [](py::module_& module) {
  module.def("minimize", run_minimize);
  module.def("classify", run_classify);
  module.def("line_search", run_line_search);
});

}  // namespace
}  // namespace talweg::bindings
