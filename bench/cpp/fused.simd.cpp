// What an expert would write in place of a kernel: one pass in registers, with no division in the
// loop and the constant factors taken out of the sums. The exp is the one that the executor uses.
#include "fused.hpp"

#include "../../cpp/src/kernel/packs.hpp"

namespace talweg::TALWEG_ISA {
namespace {

using namespace kernel::TALWEG_ISA;

#ifdef __GNUC__
__attribute__((flatten))
#endif
double squares(const double* p, const double* t, const double* y, std::ptrdiff_t count,
               double* gradient) {
  const double height = p[0], centre = p[1], inverse = 1 / p[2], floor = p[3];
  Pack sum = Pack::Zero(), by_height = sum, by_centre = sum, by_width = sum, by_floor = sum;
  for (std::ptrdiff_t i = 0; i < count; i += Pack::SizeAtCompileTime) {
    const Pack u = (Eigen::Map<const Pack>(t + i) - centre) * inverse;
    const Pack bell = exponential(-0.5 * u.square());
    const Pack residual = height * bell + floor - Eigen::Map<const Pack>(y + i);
    const Pack weight = residual * bell, moment = weight * u;
    sum += residual.square();
    by_height += weight;
    by_centre += moment;
    by_width += moment * u;
    by_floor += residual;
  }
  gradient[0] = 2 * by_height.sum();
  gradient[1] = 2 * height * inverse * by_centre.sum();
  gradient[2] = 2 * height * inverse * by_width.sum();
  gradient[3] = 2 * by_floor.sum();
  return sum.sum();
}

}  // namespace

const FusedLoops fused_loops = {squares};

}  // namespace talweg::TALWEG_ISA
