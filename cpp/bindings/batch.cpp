#include "talweg/least_squares/batch.hpp"

#include "binding.hpp"

namespace talweg::bindings {
namespace {

// C++ reads and writes these arrays in place, so none may need converting.
template <class Entry>
py::array_t<Entry, py::array::c_style> as_stored(py::handle given) {
  using Stored = py::array_t<Entry, py::array::c_style>;
  if (!Stored::check_(given)) throw py::type_error("a batch needs contiguous arrays of its types");
  return py::reinterpret_borrow<Stored>(given);
}

template <class Entry>
Entry* batch_output(py::handle given, Index entries) {
  auto array = as_stored<Entry>(given);
  if (array.size() != entries) throw py::value_error("an output does not fit the batch");
  return array.mutable_data();
}

PerFit per_fit(py::handle given, Index fits, Index length) {
  const auto array = as_stored<double>(given);
  if (array.size() != length && array.size() != fits * length) {
    throw py::value_error("an input does not fit the batch");
  }
  return {array.data(), array.size() == length ? 0 : length};
}

// `own_data` are the arrays that the function was prepared with, and is pointed back at.
void fit_batch(VectorFunction& function, const py::tuple& own_data, const py::tuple& data,
               py::handle starts, py::handle bounds, std::vector<Index> pinned, bool gauss_newton,
               bool parallel, const py::tuple& outputs) {
  const Index n = function.size(), fits = static_cast<Index>(py::len(outputs[5]));
  const BatchResults results{
      batch_output<double>(outputs[0], fits * n),   batch_output<double>(outputs[1], fits * n),
      batch_output<double>(outputs[2], fits),       batch_output<std::int64_t>(outputs[3], fits),
      batch_output<std::int64_t>(outputs[4], fits), batch_output<std::int8_t>(outputs[5], fits)};
  Batch batch{fits, per_fit(starts, fits, n), {}, to_box(bounds, n), std::move(pinned), {}};
  if (gauss_newton) batch.options.method = LeastSquaresOptions::Method::gauss_newton;
  for (const Index j : batch.pinned) {
    if (j < 0 || j >= n) throw py::value_error("no such variable to pin");
  }
  std::vector<const double*> originals;
  for (std::size_t slot = 0; slot < own_data.size(); ++slot) {
    const auto own = as_stored<double>(own_data[slot]);
    originals.push_back(own.data());
    batch.data.push_back(per_fit(data[slot], fits, own.size()));
  }
  if (parallel) {
    // Always released: a thread that has to retrace takes the lock for that.
    const Unlocked unlocked;
    fit_in_parallel(function, batch, results);
    return;
  }
  const auto point_back = [&] {
    for (Index slot = 0; slot < std::ssize(originals); ++slot) {
      function.set_data(slot, originals[slot]);
    }
  };
  try {
    const Unlocked unlocked(function);
    fit_in_order(function, batch, results);
  } catch (...) {
    point_back();
    throw;
  }
  point_back();
}

const Area batch_area("batch", [](py::module_& module) {
  module.def("fit_batch", fit_batch);
  module.def("triangular_factor", [](VectorFunction& function, const Array& x) {
    if (x.size() != function.size()) throw py::value_error("x must have one entry per variable");
    const Vector point = to_vector(x);
    const Matrix factor = [&] {
      const Unlocked unlocked(function);
      return triangular_factor(function, point);
    }();
    return to_array(factor);
  });
  py::list reasons;
#define TALWEG_REASON(name, success) reasons.append(py::make_tuple(#name, success));
  TALWEG_REASONS(TALWEG_REASON)
#undef TALWEG_REASON
  module.attr("REASONS") = reasons;
});

}  // namespace
}  // namespace talweg::bindings
