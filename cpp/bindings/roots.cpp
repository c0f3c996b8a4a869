#include "binding.hpp"
#include "talweg/minimize/scalar.hpp"
#include "talweg/roots/scalar.hpp"
#include "talweg/roots/system.hpp"

namespace talweg::bindings {
namespace {

template <class Solve>
py::dict solve_scalar(Objective& function, Solve solve) {
  ScalarResult result;
  {
    const Unlocked unlocked(function);
    result = solve();
  }
  py::dict fields = to_fields(result.verdict);
  Array x(1);
  *x.mutable_data() = result.point.x;
  fields["x"_key] = x;
  fields["fun"_key] = result.point.f;
  return fields;
}

template <class Number>
py::dict solve_elementwise(py::handle evaluate, py::handle x0, py::handle x1,
                           const OpenSettings& settings, Monitor& monitor) {
  using Numbers = ArrayOf<Number>;
  const auto to_numbers = [](py::handle given) {
    const Numbers array = py::reinterpret_borrow<py::object>(given);
    return std::vector<Number>(array.data(), array.data() + array.size());
  };
  const Elementwise<Number> function = [&](const std::vector<Number>& x, int order,
                                           std::vector<Number>* values) {
    const py::list returned =
        call_python(evaluate, py::make_tuple(Numbers(x.size(), x.data()), order));
    for (int k = 0; k <= order; ++k) {
      values[k] = to_numbers(returned[k]);
      if (values[k].size() != x.size()) throw py::value_error("expected one value per equation");
    }
  };
  const auto result =
      find_roots_from(function, to_numbers(x0),
                      x1.is_none() ? std::vector<Number>() : to_numbers(x1), settings, monitor);
  py::array_t<bool> converged(result.x.size()), flat(result.x.size());
  for (std::size_t i = 0; i < result.x.size(); ++i) {
    converged.mutable_data()[i] = is_success(result.reasons[i]);
    flat.mutable_data()[i] = result.reasons[i] == Reason::zero_derivative;
  }
  py::dict fields = to_fields(result.verdict);
  fields["x"_key] = Numbers(result.x.size(), result.x.data());
  fields["nit"_key] = result.iterations;
  fields["converged"_key] = converged;
  fields["zero_der"_key] = flat;
  return fields;
}

// Most callers never look at the Jacobian, so the array takes it over without a copy.
py::array adopt_matrix(Matrix&& matrix) {
  auto held = std::make_unique<Matrix>(std::move(matrix));
  const py::capsule owner(held.get(), [](void* owned) { delete static_cast<Matrix*>(owned); });
  const Matrix& kept = *held.release();
  return py::array_t<double, py::array::f_style>({kept.rows(), kept.cols()}, kept.data(), owner);
}

const Area roots_area("roots", [](py::module_& module) {
  using Tolerance = std::optional<double>;

  module.def("between", [](Objective& function, double a, double b, int method, Tolerance absolute,
                           double relative, Monitor& monitor) {
    if (method < 0 || method > 4) throw py::value_error("method must be from 0 to 4");
    const BracketSettings settings{static_cast<BracketMethod>(method), absolute, relative};
    return solve_scalar(function,
                        [&] { return find_root_between(function, a, b, settings, monitor); });
  });

  module.def("iterate", [](py::handle function, py::handle x0, py::handle x1, bool complex,
                           int order, Tolerance absolute, double relative,
                           std::optional<Index> iterations, bool textbook, Monitor& monitor) {
    if (order < 0 || order > 2) throw py::value_error("order must be 0, 1 or 2");
    const OpenSettings settings{static_cast<OpenMethod>(order), absolute, relative, iterations,
                                textbook};
    if (!py::isinstance<Objective>(function)) {
      return complex ? solve_elementwise<std::complex<double>>(function, x0, x1, settings, monitor)
                     : solve_elementwise<double>(function, x0, x1, settings, monitor);
    }
    Objective& objective = function.cast<Objective&>();
    const auto first = x0.cast<double>();
    const auto second = x1.cast<std::optional<double>>();
    return solve_scalar(
        objective, [&] { return find_root_from(objective, first, second, settings, monitor); });
  });

  module.def("minimize", [](Objective& function, const std::vector<double>& start, int method,
                            Tolerance relative, Tolerance absolute, double lower, double upper,
                            bool textbook, Monitor& monitor) {
    const ScalarSettings settings{
        static_cast<ScalarMethod>(method), relative, absolute, lower, upper, textbook};
    return solve_scalar(function,
                        [&] { return minimize_scalar(function, start, settings, monitor); });
  });

  module.def("solve",
             [](VectorFunction& function, const Array& x0, int method, double tolerance,
                Tolerance residual, double factor, const std::optional<Array>& weights,
                std::optional<std::pair<Index, Index>> band, bool textbook, Monitor& monitor) {
               SystemSettings settings{
                   static_cast<SystemMethod>(method),        tolerance,    residual, factor,
                   weights ? to_vector(*weights) : Vector(), std::nullopt, textbook};
               if (band) settings.band = Bandwidth{band->first, band->second};
               const Vector start = to_vector(x0);
               SystemResult result;
               {
                 const Unlocked unlocked(function);
                 result = find_root(function, start, settings, monitor);
               }
               py::dict fields = to_fields(result.verdict);
               fields["x"_key] = to_array(result.x);
               fields["fun"_key] = to_array(result.values);
               fields["jacobian_was_wrong"_key] = result.jacobian_was_wrong;
               fields["jacobian"_key] = adopt_matrix(std::move(result.jacobian));
               return fields;
             });
});

}  // namespace
}  // namespace talweg::bindings
