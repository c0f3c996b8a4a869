#include <stdexcept>

#include "check.hpp"
#include "talweg/least_squares/covariance.hpp"
#include "talweg/least_squares/nonlinear.hpp"

using namespace talweg;

namespace {

// a exp(-k t) - y at t = 0, ..., 7, with y as a data input.
class Decay final : public VectorFunction {
 public:
  Index size() const override { return 2; }
  Index outputs() const override { return 8; }
  Source derivatives() const override { return Source::exact; }
  Source second_derivatives() const override { return Source::none; }
  void set_data(Index, const double* values) override { y_ = values; }
  void weighted_hessian(const Vector&, const Vector&, Matrix&) override {
    throw std::logic_error("a fit needs no second derivatives");
  }

  void values(const Vector& x, Vector& values) override {
    Matrix unused;
    values_and_jacobian(x, values, unused);
  }

  void values_and_jacobian(const Vector& x, Vector& values, Matrix& jacobian) override {
    values.resize(8);
    jacobian.resize(8, 2);
    for (int t = 0; t < 8; ++t) {
      jacobian(t, 0) = std::exp(-x[1] * t);
      jacobian(t, 1) = -t * x[0] * jacobian(t, 0);
      values[t] = x[0] * jacobian(t, 0) - y_[t];
    }
  }

 private:
  const double* y_ = nullptr;
};

}  // namespace

TEST(a_reused_solver_gives_what_a_new_one_does) {
  Decay decay;
  LeastSquaresSolver solver;
  Covariance covariance;
  const Vector start = Vector::Ones(2);
  const Box none, capped{Vector::Zero(2), Vector::Constant(2, 2)};
  double y[8];
  decay.set_data(0, y);
  for (const double rate : {0.3, not_a_number, 0.9, 0.1}) {
    for (int t = 0; t < 8; ++t) y[t] = 3 * std::exp(-rate * t);
    for (const Box* box : {&capped, &none}) {
      Monitor monitor;
      const LeastSquaresResult& result = solver.solve(decay, start, *box, {}, monitor);
      CHECK(result.x == least_squares(decay, start, *box).x);
      CHECK(result.ending.success() == !std::isnan(rate));
      covariance.compute(result.factor, result.rank_tolerance, *box);
      CHECK(covariance.rank == (std::isnan(rate) ? 0 : 2));
      if (std::isnan(rate)) continue;
      CHECK_NEAR(result.x[0], box->empty() ? 3 : 2, 1e-12);
      CHECK(result.active[0] == (box->empty() ? 0 : 1));
    }
  }
}
