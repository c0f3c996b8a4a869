#include "binding.hpp"
#include "talweg/least_squares/covariance.hpp"
#include "talweg/least_squares/linear.hpp"
#include "talweg/least_squares/nonlinear.hpp"
#include "talweg/least_squares/sum_of_squares.hpp"

namespace talweg::bindings {
namespace {

// A float64 array in any layout.
using LaidOutArray = py::array_t<double, py::array::forcecast>;

// What the caller of a nonlinear fit wants beyond the estimates.
enum FitOutput { wants_covariance = 1, wants_residuals = 2, wants_jacobian = 4, wants_factor = 8 };

// Hands a large result to NumPy without copying it.
template <class Dense>
py::array surrender(Dense dense) {
  if (dense.size() < 4096) return to_array(dense);
  auto* owned = new Dense(std::move(dense));
  const py::capsule owner(owned, [](void* held) { delete static_cast<Dense*>(held); });
  if constexpr (Dense::IsVectorAtCompileTime) return Array(owned->size(), owned->data(), owner);
  return py::array_t<double, py::array::f_style>({owned->rows(), owned->cols()}, owned->data(),
                                                 owner);
}

template <class Entry, class Container>
py::array listed_as(const Container& entries) {
  const auto& api = py::detail::npy_api::get();
  const Py_intptr_t size = std::ssize(entries);
  auto array = py::reinterpret_steal<py::array_t<Entry>>(
      api.PyArray_NewFromDescr_(api.PyArray_Type_, py::dtype::of<Entry>().release().ptr(), 1, &size,
                                nullptr, nullptr, 0, nullptr));
  if (!array) throw py::error_already_set();
  std::copy(entries.begin(), entries.end(), array.mutable_data());
  return array;
}

Loss to_loss(py::handle loss, double scale) {
  if (!PyCallable_Check(loss.ptr())) return {static_cast<Loss::Kind>(loss.cast<int>()), scale, {}};
  return {Loss::Kind::custom, scale, [loss](const Vector& z, Matrix& rho) {
            const Locked lock;
            const auto rows = call_python(loss, py::make_tuple(to_array(z))).cast<Array>();
            if (rows.ndim() != 2 || rows.shape(0) != 3 || rows.shape(1) != z.size()) {
              throw py::value_error("The return value of `loss` callable has wrong shape.");
            }
            std::copy_n(rows.data(), rows.size(), rho.data());
          }};
}

void add_covariance(const Covariance& covariance, py::dict& fields) {
  fields["unscaled_cov"_key] = to_array(covariance.unscaled);
  fields["rank"_key] = covariance.rank;
  fields["undetermined"_key] = listed_as<bool>(covariance.undetermined);
}

// Allocating a solver's workspace is a good part of a small fit, so the last one is kept. It holds
// nothing that the next fit reads.
class BorrowedSolver {
 public:
  explicit BorrowedSolver(bool small)
      : solver_(small && spare_ ? std::exchange(spare_, nullptr) : new LeastSquaresSolver),
        small_(small) {}
  ~BorrowedSolver() {
    if (small_ && !spare_ && !std::uncaught_exceptions()) spare_ = solver_.release();
  }
  LeastSquaresSolver* operator->() const { return solver_.get(); }

 private:
  static inline LeastSquaresSolver* spare_ = nullptr;  // Guarded by the interpreter's lock.
  std::unique_ptr<LeastSquaresSolver> solver_;
  bool small_;
};

py::dict fit_nonlinear(VectorFunction& function, const Array& start, py::handle bounds,
                       Monitor& monitor, bool gauss_newton, py::handle loss, double loss_scale,
                       double offset_tolerance, double cost_tolerance, double step_tolerance,
                       py::handle variable_scale, int outputs) {
  using Method = LeastSquaresOptions::Method;
  const LeastSquaresOptions options{
      gauss_newton ? Method::gauss_newton : Method::levenberg_marquardt,
      to_loss(loss, loss_scale),
      offset_tolerance,
      cost_tolerance,
      step_tolerance,
      variable_scale.is_none() ? Vector() : to_vector(variable_scale.cast<Array>()),
      !(outputs & wants_jacobian)};
  const Box box = to_box(bounds, function.size());
  const Vector x0 = to_vector(start);
  const BorrowedSolver solver(x0.size() <= 16 && function.outputs() <= 4096);
  const LeastSquaresResult* result = nullptr;
  Covariance covariance;
  Vector residuals;
  Matrix jacobian;
  {
    const Unlocked unlocked(function);
    result = &solver->solve(function, x0, box, options, monitor);
    if (outputs & wants_covariance) covariance.compute(result->factor, result->rank_tolerance, box);
    if (outputs & (wants_residuals | wants_jacobian)) {
      solver->take_rows(residuals, outputs & wants_jacobian ? &jacobian : nullptr);
    }
  }
  py::dict fields = to_fields(result->ending.verdict());
  fields["x"_key] = to_array(result->x);
  fields["cost"_key] = result->cost;
  fields["nit"_key] = monitor.iterations();
  fields["nfev"_key] = result->evaluations;
  fields["njev"_key] = result->jacobians;
  fields["active_mask"_key] = listed_as<py::ssize_t>(result->active);
  if (outputs & wants_covariance) add_covariance(covariance, fields);
  if (outputs & wants_covariance && covariance.rank == x0.size() &&
      function.outputs() > x0.size()) {
    covariance.unscaled *= 2 * result->cost / static_cast<double>(function.outputs() - x0.size());
    fields["cov"_key] = to_array(covariance.unscaled);
  }
  if (outputs & wants_residuals) fields["fun"_key] = surrender(std::move(residuals));
  if (outputs & wants_jacobian) {
    fields["jac"_key] = surrender(std::move(jacobian));
    fields["grad"_key] = to_array(result->gradient);
  }
  if (outputs & wants_factor) {
    fields["factor"_key] = to_array(result->factor);
    fields["projection"_key] = to_array(result->projection);
    fields["rank_tolerance"_key] = result->rank_tolerance;
  }
  return fields;
}

StridedMatrix in_place(const LaidOutArray& array) {
  const auto aligned = [](auto bytes) { return bytes % 8 == 0; };
  if (array.ndim() != 2 || !aligned(reinterpret_cast<std::intptr_t>(array.data())) ||
      (array.shape(0) > 1 && !aligned(array.strides(0))) ||
      (array.shape(1) > 1 && !aligned(array.strides(1)))) {
    throw py::type_error("expected an aligned array of two dimensions");
  }
  return {array.data(), array.shape(0), array.shape(1), array.strides(0) / 8, array.strides(1) / 8};
}

LinearProblem to_linear_problem(const LaidOutArray& a, const LaidOutArray& b,
                                const std::optional<Array>& weights) {
  const LinearProblem problem{in_place(a), in_place(b), weights ? weights->data() : nullptr};
  if (weights && weights->size() != problem.a.rows) throw py::value_error("one weight per row");
  return problem;
}

template <class Work>
auto without_the_lock(Work work) {
  const Unlocked unlocked;
  return work();
}

const Area least_squares_area("least_squares", [](py::module_& module) {
  module.def("fit_nonlinear", fit_nonlinear);

  // The loss is borrowed, so the objective keeps it alive.
  module.def(
      "sum_of_squares",
      [](std::shared_ptr<VectorFunction> residuals, py::handle loss, double scale) {
        return std::shared_ptr<Objective>(
            std::make_shared<SumOfSquares>(std::move(residuals), to_loss(loss, scale)));
      },
      py::keep_alive<0, 2>());

  module.def("solve_linear", [](const LaidOutArray& a, const LaidOutArray& b,
                                const std::optional<Array>& weights, int method) {
    const LinearProblem problem = to_linear_problem(a, b, weights);
    const LinearSolution solution =
        without_the_lock([&] { return solve_linear(problem, static_cast<LinearMethod>(method)); });
    return py::make_tuple(to_array(solution.x), to_array(solution.residual_norms), solution.rank,
                          solution.condition, to_array(solution.covariance),
                          static_cast<int>(solution.method));
  });

  module.def("reduce_linear",
             [](const LaidOutArray& a, const LaidOutArray& b, const std::optional<Array>& weights) {
               const LinearProblem problem = to_linear_problem(a, b, weights);
               return to_array(without_the_lock([&] { return reduce_linear(problem); }));
             });

  module.def("solve_bounded", [](const Array& reduced, const Array& start, py::handle bounds,
                                 Index limit) {
    Matrix table = to_matrix(reduced);
    const Vector x0 = to_vector(start);
    const Box box = to_box(bounds, x0.size());
    const BoundedSolution solution =
        without_the_lock([&] { return solve_bounded_linear(std::move(table), x0, box, limit); });
    return py::make_tuple(to_array(solution.x), solution.iterations, solution.optimal);
  });
});

}  // namespace
}  // namespace talweg::bindings
