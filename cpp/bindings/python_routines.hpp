// A user's Python callables as Routines. The usual results are read here; any other goes through
// talweg._functions.returned, which converts it or says what is wrong with it.
#pragma once

#include <algorithm>
#include <cstring>
#include <vector>

#include "binding.hpp"
#include "talweg/derivatives/black_box.hpp"

namespace talweg::bindings {

class PythonRoutines final : public Routines {
 public:
  /// `parts` is (call, fun, jac, hess, hessp, data, args), with None for a routine that is absent.
  PythonRoutines(py::tuple parts, Index size, bool scalar_argument, bool scalar_result)
      : parts_(std::move(parts)),
        size_(size),
        scalar_argument_(scalar_argument),
        scalar_result_(scalar_result),
        outputs_(scalar_result ? 1 : -1) {
    if (parts_.size() != part_count || !PyTuple_Check(part(data)) || !PyTuple_Check(part(args))) {
      throw py::type_error("args and data must be tuples");
    }
    if (scalar_argument && size != 1) throw py::value_error("x0 must be a single number");
    replaced_.resize(PyTuple_GET_SIZE(part(data)));
  }

  ~PythonRoutines() override {
    const Locked lock;
    parts_.release().dec_ref();
    hessian_.release().dec_ref();
  }

  Offers offers() const override {
    return {part(jac) != Py_None && part(jac) != Py_True, part(jac) == Py_True,
            part(hess) != Py_None, part(hessp) != Py_None};
  }

  Execution execution() const override { return Execution::interpreted; }

  /// The argument that the derivative came from.
  std::string derivative_name() const {
    return py::str(py::handle(part(call)).attr(part(jac) == Py_True ? "name" : "jac_name"));
  }

  /// The shape of the first result.
  const std::vector<Index>& shape() const { return shape_; }

  void values(const Vector& x, Vector& values) override {
    const Locked lock;
    read_values(invoke(fun, argument(x)), values);
  }

  void jacobian(const Vector& x, Matrix& jacobian) override {
    const Locked lock;
    read_jacobian(invoke(jac, argument(x)), jacobian);
  }

  void values_and_jacobian(const Vector& x, Vector& values, Matrix& jacobian) override {
    const Locked lock;
    py::object pair = invoke(fun, argument(x));
    if (!PyTuple_CheckExact(pair.ptr()) || PyTuple_GET_SIZE(pair.ptr()) != 2) {
      pair = convert("pair", pair);
    }
    read_values(PyTuple_GET_ITEM(pair.ptr(), 0), values);
    jacobian.resize(values.size(), size_);
    read_jacobian(PyTuple_GET_ITEM(pair.ptr(), 1), jacobian);
  }

  void imaginary_parts(const Vector& x, Index j, double step, Vector& parts) override {
    const Locked lock;
    const py::object point = convert("complex_point", fresh(x), j, step);
    read_values(convert("imaginary_part", invoke(fun, point)), parts);
  }

  void load_hessian(const Vector& x, const Vector* weights) override {
    const Locked lock;
    const py::object result = invoke(hess, argument(x), weights ? fresh(*weights) : py::object());
    hessian_ = convert("hessian", result, size_);
  }

  void loaded_hessian(Matrix& hessian) override {
    const Locked lock;
    hessian = to_matrix(convert("dense_hessian", hessian_, size_));
  }

  void loaded_hessian_product(const Vector& direction, Vector& product) override {
    const Locked lock;
    product = to_vector(convert("hessian_times", hessian_, fresh(direction)));
  }

  void hessian_product(const Vector& x, const Vector& direction, Vector& product) override {
    const Locked lock;
    py::object result = invoke(hessp, argument(x), argument(direction));
    if (!has_shape(result, size_)) result = convert("hessian_product", result, size_);
    product = Eigen::Map<const Vector>(numbers(result), size_);
  }

  void set_data(Index slot, const double* values) override {
    if (slot < 0 || slot >= static_cast<Index>(replaced_.size())) Routines::set_data(slot, values);
    replaced_[slot] = values;
  }

 private:
  enum Part { call, fun, jac, hess, hessp, data, args, part_count };
  using Api = py::detail::npy_api;

  PyObject* part(Part which) const { return PyTuple_GET_ITEM(parts_.ptr(), which); }

  static py::object checked(PyObject* result) {
    if (!result) throw py::error_already_set();
    return py::reinterpret_steal<py::object>(result);
  }

  static py::detail::PyArray_Proxy* fields(py::handle array) {
    return py::detail::array_proxy(array.ptr());
  }

  static double* numbers(py::handle array) {
    return reinterpret_cast<double*>(fields(array)->data);
  }

  static py::object fresh(const double* values, int rank, const Py_intptr_t* shape) {
    py::object array = new_array(rank, shape);
    Py_intptr_t count = 1;
    for (int axis = 0; axis < rank; ++axis) count *= shape[axis];
    std::copy_n(values, count, numbers(array));
    return array;
  }

  static py::object fresh(const Vector& x) {
    const Py_intptr_t size = x.size();
    return fresh(x.data(), 1, &size);
  }

  py::object argument(const Vector& x) const {
    return scalar_argument_ ? numpy_scalar(x[0]) : fresh(x);
  }

  py::object invoke(Part routine, const py::object& x, const py::object& second = {}) {
    std::vector<py::object> copies;
    // The first place is spare, which lets a bound method put `self` there.
    stack_.assign({nullptr, x.ptr()});
    if (second) stack_.push_back(second.ptr());
    for (std::size_t slot = 0; slot < replaced_.size(); ++slot) {
      PyObject* array = PyTuple_GET_ITEM(part(data), slot);
      if (replaced_[slot]) {
        if (!Api::get().PyArray_Check_(array)) throw py::type_error("data must hold arrays");
        copies.push_back(fresh(replaced_[slot], fields(array)->nd, fields(array)->dimensions));
        array = copies.back().ptr();
      }
      stack_.push_back(array);
    }
    for (Py_ssize_t k = 0; k < PyTuple_GET_SIZE(part(args)); ++k) {
      stack_.push_back(PyTuple_GET_ITEM(part(args), k));
    }
    return checked(sleep_if_exiting([&] {
      return PyObject_Vectorcall(part(routine), stack_.data() + 1,
                                 (stack_.size() - 1) | PY_VECTORCALL_ARGUMENTS_OFFSET, nullptr);
    }));
  }

  template <class... Details>
  py::object convert(const char* kind, py::handle result, const Details&... details) const {
    const py::object module = py::module_::import("talweg._functions.returned");
    return call_python(module.attr(kind),
                       py::make_tuple(py::handle(part(call)), result, details...));
  }

  static bool has_shape(py::handle array, Index size) {
    return is_plain_array(array) && fields(array)->nd == 1 && fields(array)->dimensions[0] == size;
  }

  static bool has_shape(py::handle array, Index rows, Index columns) {
    return is_plain_array(array) && fields(array)->nd == 2 &&
           fields(array)->dimensions[0] == rows && fields(array)->dimensions[1] == columns;
  }

  // Small systems of equations are mostly written as lists or tuples of floats.
  bool read_floats(PyObject* result, Vector& values) const {
    if (!PyList_CheckExact(result) && !PyTuple_CheckExact(result)) return false;
    if (PySequence_Fast_GET_SIZE(result) != outputs_) return false;
    values.resize(outputs_);
    for (Index i = 0; i < outputs_; ++i) {
      PyObject* entry = PySequence_Fast_GET_ITEM(result, i);
      if (!PyFloat_Check(entry)) return false;
      values[i] = PyFloat_AS_DOUBLE(entry);
    }
    return true;
  }

  void read_values(py::handle result, Vector& values) {
    if (outputs_ == 1 && PyFloat_Check(result.ptr())) {
      values.resize(1);
      *values.data() = PyFloat_AS_DOUBLE(result.ptr());
      return;
    }
    if (!scalar_result_ && read_floats(result.ptr(), values)) return;
    py::object converted;
    if (!has_shape(result, outputs_)) {
      result = converted =
          scalar_result_ ? convert("scalar", result) : convert("values", result, outputs_);
      if (outputs_ < 0) {
        shape_.assign(fields(result)->dimensions, fields(result)->dimensions + fields(result)->nd);
        outputs_ = py::reinterpret_borrow<py::array>(result).size();
      }
    }
    values.resize(outputs_);
    std::copy_n(numbers(result), outputs_, values.data());
  }

  void read_jacobian(py::handle result, Matrix& jacobian) const {
    const Index rows = jacobian.rows();
    py::object converted;
    if (!(rows == 1 && has_shape(result, size_)) && !has_shape(result, rows, size_)) {
      result = converted = scalar_result_ ? convert("gradient", result, size_)
                                          : convert("jacobian", result, rows, size_);
    }
    if (rows == 1) {
      std::copy_n(numbers(result), size_, jacobian.data());
    } else {
      jacobian = Eigen::Map<const Matrix>(numbers(result), size_, rows).transpose();
    }
  }

  py::tuple parts_;
  py::object hessian_;
  Index size_;
  bool scalar_argument_, scalar_result_;
  Index outputs_;
  std::vector<Index> shape_;
  std::vector<const double*> replaced_;
  std::vector<PyObject*> stack_;
};

/// From (the parts of PythonRoutines, x0, scalar_argument, bounds, the settings of differences).
std::unique_ptr<BlackBox> python_black_box(const py::tuple& description, bool scalar_result);

}  // namespace talweg::bindings
