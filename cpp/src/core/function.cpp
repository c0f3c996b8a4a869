#include "talweg/core/function.hpp"

#include <stdexcept>
#include <vector>

namespace talweg {

void Function::set_data(Index, const double*) {
  throw std::invalid_argument("this function has no data inputs");
}

void VectorFunction::jacobian(const Vector& x, const Vector&, Matrix& jacobian) {
  Vector unused;
  values_and_jacobian(x, unused, jacobian);
}

void VectorFunction::visit_rows(const Vector& x, bool with_jacobian, RowVisitor& visitor) {
  Vector rows;
  Matrix derivatives;
  std::vector<const double*> columns;
  if (with_jacobian) {
    values_and_jacobian(x, rows, derivatives);
    for (Index j = 0; j < size(); ++j) columns.push_back(derivatives.col(j).data());
  } else {
    values(x, rows);
  }
  visitor.begin(1);
  visitor.add(0, {0, rows.size(), rows.data(), with_jacobian ? columns.data() : nullptr});
}

}  // namespace talweg
