#include "talweg/derivatives/dual_table.hpp"

#include "talweg/derivatives/dual.hpp"

namespace talweg::dual {
namespace {

using Number = Dual<Dual<double>>;

Number from_parts(const Parts& parts) { return {{parts[0], parts[2]}, {parts[1], parts[3]}}; }

Parts to_parts(const Number& x) {
  return {x.value.value, x.deriv.value, x.value.deriv, x.deriv.deriv};
}

#define TALWEG_UNARY(name, slope) \
  {#name, [](const Parts& a, const Parts&) { return to_parts(name(from_parts(a))); }},
#define TALWEG_BINARY(name, expression)                        \
  {#name, [](const Parts& left, const Parts& right) {          \
     const Number a = from_parts(left), b = from_parts(right); \
     return to_parts(expression);                              \
   }},

// clang-format off
constexpr Operation table[] = {
    TALWEG_DUAL_FUNCTIONS(TALWEG_UNARY)
    TALWEG_BINARY(add, a + b)
    TALWEG_BINARY(subtract, a - b)
    TALWEG_BINARY(multiply, a * b)
    TALWEG_BINARY(divide, a / b)
    TALWEG_BINARY(pow, pow(a, b))
    TALWEG_BINARY(hypot, hypot(a, b))
    TALWEG_BINARY(atan2, atan2(a, b))
};
// clang-format on

}  // namespace

std::span<const Operation> operations() { return table; }

}  // namespace talweg::dual
