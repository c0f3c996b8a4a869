#include <cstdio>
#include <talweg/derivatives/functor.hpp>
#include <talweg/minimize/minimize.hpp>

int main() {
  // x is a std::span of doubles or of dual numbers, which give exact derivatives.
  talweg::FunctorObjective valley(2, [](auto x) {
    using std::pow;
    return 100 * pow(x[1] - x[0] * x[0], 2) + pow(1 - x[0], 2);
  });
  const talweg::Minimum minimum = talweg::minimize(valley, talweg::Vector{{-1.2, 1.0}});
  std::printf("x = %.6f, %.6f\n%s\n", minimum.x[0], minimum.x[1], minimum.verdict.message.c_str());
  return minimum.verdict.success() ? 0 : 1;
}
