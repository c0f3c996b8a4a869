#include "talweg/minimize/minimize.hpp"

#include "check.hpp"
#include "talweg/derivatives/functor.hpp"

namespace talweg {

TEST(minimize_needs_only_a_function_and_a_start) {
  FunctorObjective valley(2, [](auto x) {
    const auto gap = x[1] - x[0] * x[0];
    return 100 * gap * gap + (1 - x[0]) * (1 - x[0]);
  });
  const Minimum free = minimize(valley, Vector::Zero(2));
  CHECK(free.verdict.success());
  CHECK_NEAR(free.x[1], 1, 1e-8);

  Monitor monitor;
  const Box box{Vector::Constant(2, -2), Vector::Constant(2, 0.5)};
  CHECK_NEAR(minimize(valley, Vector::Zero(2), {}, box, &monitor).value, 0.25, 1e-12);
  CHECK(monitor.limits.iterations == unlimited);
}

TEST(line_searches_take_any_function_of_the_step) {
  struct Cosine final : Line {
    double at = 0;
    double value(double step) override { return std::cos(1 + (at = step)); }
    double slope() override { return -std::sin(1 + at); }
  } line;
  LineSearch search;
  search.kind = LineSearch::Kind::exact;
  const LineStep found = search(line, {0, std::cos(1.0), -std::sin(1.0)}, 100);
  CHECK_NEAR(found.step, std::acos(-1.0) - 1, 1e-7);
}

}  // namespace talweg
