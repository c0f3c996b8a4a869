// Mistakes that Python's own checks would have caught first.
#include <stdexcept>

#include "check.hpp"
#include "talweg/constrained/quadratic_program.hpp"
#include "talweg/constrained/sqp.hpp"
#include "talweg/derivatives/functor.hpp"
#include "talweg/linear_programs/solve.hpp"

namespace talweg {
namespace {

template <class Solve>
bool is_refused(Solve solve) {
  try {
    solve();
  } catch (const std::invalid_argument&) {
    return true;
  }
  return false;
}

}  // namespace

TEST(sqp_checks_its_start_and_bounds) {
  FunctorObjective bowl(2, [](auto x) { return x[0] * x[0] + x[1] * x[1]; });
  const auto refuses = [&](const Vector& start, const Box& box) {
    Monitor monitor;
    return is_refused([&] { minimize_sqp(bowl, {}, box, start, monitor); });
  };
  CHECK(!refuses(Vector::Ones(2), Box{}));
  CHECK(refuses(Vector::Ones(3), Box{}));
  CHECK(refuses(Vector::Constant(2, not_a_number), Box{}));
  CHECK(refuses(Vector::Ones(2), Box{Vector::Zero(1), Vector::Ones(1)}));
  CHECK(refuses(Vector::Ones(2), Box{Vector::Ones(2), Vector::Zero(2)}));
}

TEST(quadratic_programs_are_checked) {
  QuadraticProgram program;
  program.Q.rows = program.Q.columns = program.A.columns = 1;
  program.Q.entries.push_back({0, 0, 2.0});
  program.c = Vector::Constant(1, -4.0);
  program.lower = Vector::Zero(1);
  program.upper = Vector::Constant(1, 5.0);
  CHECK_NEAR(solve_quadratic_program(program).value, -4.0, 1e-9);

  program.A.rows = 1;
  CHECK(is_refused([&] { solve_quadratic_program(program); }));
  program.A.rows = 0;
  program.Q.entries.push_back({0, 1, 1.0});
  CHECK(is_refused([&] { solve_quadratic_program(program); }));
}

TEST(linear_programs_are_checked) {
  LinearProgram program;
  program.matrix.add(0, 2.0);
  program.matrix.end_column();
  program.cost.push_back(-1);
  program.lower.push_back(0);
  program.upper.push_back(9);
  program.row_lower.push_back(0);
  program.row_upper.push_back(6);
  CHECK_NEAR(solve_program(program).objective, -3.0, 1e-9);

  program.matrix.rows[0] = 1;
  CHECK(is_refused([&] { solve_program(program); }));
}

}  // namespace talweg
