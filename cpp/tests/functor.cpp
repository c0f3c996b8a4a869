#include "talweg/derivatives/functor.hpp"

#include "check.hpp"
#include "talweg/derivatives/native.hpp"

using namespace talweg;

namespace {

struct Valley {
  double steepness;

  template <class T>
  T operator()(std::span<const T> x) const {
    using std::pow;
    return steepness * pow(x[1] - x[0] * x[0], 2) + pow(1 - x[0], 2);
  }
};

double scaled_square(int n, double* x, void* factor) {
  return *static_cast<double*>(factor) * Eigen::Map<Vector>(x, n).squaredNorm();
}

}  // namespace

TEST(a_functor_has_exact_derivatives) {
  FunctorObjective valley(2, Valley{100});
  const Vector x{{-1.2, 1.0}};
  Vector gradient, product;
  Matrix hessian;
  CHECK_NEAR(valley.value(x), 24.2, 1e-13);
  CHECK_NEAR(valley.value_and_gradient(x, gradient), 24.2, 1e-13);
  CHECK((gradient - Vector{{-215.6, -88.0}}).norm() < 1e-12);
  valley.hessian(x, hessian);
  CHECK((hessian - Matrix{{1330.0, 480.0}, {480.0, 200.0}}).norm() < 1e-11);
  valley.hessian_product(x, Vector{{1.0, -2.0}}, product);
  CHECK((product - Vector{{370.0, 80.0}}).norm() < 1e-11);

  // At the minimum both powers have a base of zero.
  const auto copy = valley.clone();
  copy->hessian(Vector::Ones(2), hessian);
  CHECK((hessian - Matrix{{802.0, -400.0}, {-400.0, 200.0}}).norm() < 1e-11);
  CHECK(copy->counts().values == 0 && valley.counts().values == 2);
}

TEST(a_vector_functor_has_exact_derivatives) {
  FunctorVectorFunction function(2, 3, [](auto x, auto out) {
    using std::sin;
    out[0] = x[0] * x[1];
    out[1] = x[0] > 0 ? sin(x[0]) : x[0];
    out[2] = 7;
  });
  const Vector x{{0.5, 3.0}};
  Vector values;
  Matrix jacobian, hessian;
  function.values_and_jacobian(x, values, jacobian);
  CHECK(values == Vector{{1.5, std::sin(0.5), 7.0}});
  CHECK(jacobian == Matrix{{3.0, 0.5}, {std::cos(0.5), 0.0}, {0.0, 0.0}});
  function.weighted_hessian(x, Vector{{2.0, -1.0, 5.0}}, hessian);
  CHECK((hessian - Matrix{{std::sin(0.5), 2.0}, {2.0, 0.0}}).norm() < 1e-15);
}

TEST(a_native_function_outlives_the_one_it_was_cloned_from) {
  auto factor = std::make_shared<double>(3);
  const NativeRoutine routine{reinterpret_cast<std::uintptr_t>(&scaled_square),
                              NativeRoutine::Form::returns, NativeRoutine::Count::int32, true,
                              factor.get()};
  const Vector x{{1.0, -2.0}};
  auto routines = native_routines(routine, {}, 1, std::move(factor));
  const auto copy = BlackBoxObjective(std::make_unique<BlackBox>(std::move(routines), x)).clone();
  Vector gradient;
  CHECK(copy->value_and_gradient(x, gradient) == 15);
  CHECK((gradient - 6 * x).norm() < 1e-6);
  CHECK(copy->execution() == Execution::native);
}
