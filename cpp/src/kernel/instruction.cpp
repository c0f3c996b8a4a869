#include "talweg/kernel/instruction.hpp"

#include <algorithm>
#include <numeric>

#include "talweg/dense/routines.hpp"
#include "talweg/kernel/loops.hpp"

namespace talweg::kernel {
namespace {

Index clamped(double index, Index size) {
  return index >= 0 ? (index < double(size) ? Index(index) : size - 1) : 0;
}

// NumPy's order, in which NaN comes last.
bool before(double x, double y) { return x < y || (y != y && x == x); }

// Splits the rows of a repeat or fold into stretches, and calls visit(row, entry, count). A stretch
// has one entry of the short array if run > 1, and consecutive entries otherwise.
template <class Visit>
void for_each_stretch(Index run, Index entries, Index first, Index count, Visit visit) {
  Index entry = first / run % entries, used = first % run;
  for (Index row = 0; row < count; used = 0) {
    const Index stretch = std::min(count - row, run > 1 ? run - used : entries - entry);
    visit(row, entry, stretch);
    row += stretch;
    entry = run > 1 && entry + 1 < entries ? entry + 1 : 0;
  }
}

void repeat(double* out, const double* a, Index run, Index entries, Index first, Index count) {
  if (entries == 1) return block_loops().fill(out, *a, count);
  for_each_stretch(run, entries, first, count, [&](Index row, Index entry, Index stretch) {
    for (Index i = 0; i < stretch; ++i) out[row + i] = a[run > 1 ? entry : entry + i];
  });
}

void fold(double* out, const double* a, Index run, Index entries, Index first, Index count) {
  if (entries == 1) {
    *out += block_loops().sum(a, count);
    return;
  }
  for_each_stretch(run, entries, first, count, [&](Index row, Index entry, Index stretch) {
    if (stretch < 8) {
      for (Index i = 0; i < stretch; ++i) out[run > 1 ? entry : entry + i] += a[row + i];
    } else if (run > 1) {
      out[entry] += block_loops().sum(a + row, stretch);
    } else {
      block_loops().accumulate(out + entry, a + row, stretch);
    }
  });
}

// The dense routines are column-major, so they see each of these matrices transposed.
void multiply_matrices(const Instruction& step, double* out, const double* a, const double* b,
                       Index first, Index count) {
  const Node& node = step.node;
  const Index rows = node.p, inner = node.q, columns = node.size / rows;
  DenseOperand left = node.first_flag ? DenseOperand{a, rows, inner, rows, false}
                                      : DenseOperand{a, inner, rows, inner, true};
  if (step.access != Access::reduces) block_loops().fill(out, 0, count);
  if (step.access == Access::whole) {
    left.transposed = !left.transposed;
    const DenseOperand right = node.second_flag ? DenseOperand{b, inner, columns, inner, true}
                                                : DenseOperand{b, columns, inner, columns, false};
    return dense_routines().add_product(1, right, left, {out, columns, rows, columns});
  }
  const bool along_stored_rows = node.first_flag == (step.access == Access::produces);
  left.data += along_stored_rows ? first : first * left.stride;
  (along_stored_rows ? left.rows : left.columns) = count;
  dense_routines().add_vector_product(1, left, b, out);
}

void compute_row(const Node& node, double* out, const double* a, Index start) {
  const Index width = node.p;
  a += start;
  if (node.op == Op::argmax) {
    Index best = 0;
    for (Index i = 1; i < width && a[best] == a[best]; ++i) {
      if (!(node.first_flag ? a[i] >= a[best] : a[i] <= a[best])) best = i;
    }
    out[start / width] = double(start + best);
    return;
  }
  out += start;
  if (node.op == Op::argsort) {
    std::iota(out, out + width, 0.0);
    std::stable_sort(out, out + width,
                     [a](double i, double j) { return before(a[Index(i)], a[Index(j)]); });
    return;
  }
  double total = 0;
  for (Index step = 0; step < width; ++step) {
    const Index i = node.first_flag ? width - 1 - step : step;
    out[i] = total += a[i];
  }
}

}  // namespace

Instruction::Instruction(const Graph& graph, const Node& computed)
    : node(computed), length(node.size), a_size(node.a == no_node ? 0 : graph.size(node.a)) {
  const auto set = [this](Access how, unsigned operands, Index rows) {
    access = how;
    streamed = operands;
    length = rows;
  };
  if (is_elementwise(node.op)) {
    const auto is_array = [&](NodeId operand) -> unsigned {
      return operand != no_node && graph.size(operand) != 1;
    };
    set(Access::produces, is_array(node.a) | is_array(node.b) << 1 | is_array(node.c) << 2, length);
  } else if (node.op == Op::slice || node.op == Op::repeat) {
    set(Access::produces, 0, length);
  } else if (node.op == Op::gather || node.op == Op::searchsorted) {
    set(Access::produces, 2, length);
  } else if (node.op == Op::fold || node.op == Op::scatter) {
    set(Access::reduces, node.b == no_node ? 1 : 3, a_size);
  } else if (node.op == Op::matmul && node.size == node.p) {
    // A matrix times a vector runs along the matrix's longer side.
    node.p >= node.q ? set(Access::produces, 0, node.p) : set(Access::reduces, 2, node.q);
  }
}

Index Instruction::cost() const {
  if (is_elementwise(node.op)) return has(node.op, trait::cheap) ? 1 : 12;
  if (node.op == Op::matmul) return access == Access::reduces ? node.p : node.q;
  return node.op >= Op::solve ? node.p : 4;
}

void Instruction::compute(double* out, const double* a, const double* b, const double* c,
                          Index first, Index count) const {
  if (is_elementwise(node.op)) {
    return block_loops().elementwise[static_cast<int>(node.op)](out, a, b, c, count, 7 & ~streamed);
  }
  switch (node.op) {
    case Op::slice:
      for (Index i = 0; i < count; ++i) out[i] = a[node.p + node.q * (first + i)];
      return;
    case Op::repeat:
      return repeat(out, a, node.p, a_size, first, count);
    case Op::fold:
      if (node.b == no_node) return fold(out, a, node.p, node.size, first, count);
      *out += block_loops().dot(a, b, count, node.first_flag);
      return;
    case Op::gather:
      for (Index i = 0; i < count; ++i) out[i] = a[clamped(b[i], a_size)];
      return;
    case Op::scatter:
      for (Index i = 0; i < count; ++i) out[clamped(b[i], node.size)] += a[i];
      return;
    case Op::searchsorted:
      for (Index i = 0; i < count; ++i) {
        Index low = 0, high = a_size;
        while (low < high) {
          const Index middle = (low + high) / 2;
          const bool right = node.first_flag ? !before(b[i], a[middle]) : before(a[middle], b[i]);
          (right ? low : high) = middle + right;
        }
        out[i] = double(low);
      }
      return;
    case Op::matmul:
      return multiply_matrices(*this, out, a, b, first, count);
    case Op::cumsum:
    case Op::argmax:
    case Op::argsort:
      for (Index start = 0; start < a_size; start += node.p) compute_row(node, out, a, start);
      return;
    default:
      return compute_factorization(node, out, a, b);
  }
}

void Instruction::compute_whole(double* out, const double* a, const double* b,
                                const double* c) const {
  if (is_elementwise(node.op) && node.size == 1) {
    *out = scalar_value(node.op, *a, *b, *c);
    return;
  }
  if (access == Access::reduces) std::fill_n(out, node.size, 0.0);
  compute(out, a, b, c, 0, length);
}

void add_part(double* out, const Part& part, const double* values, Index count) {
  out += part.offset;
  if (part.stride == 1 && count >= 8) return block_loops().accumulate(out, values, count);
  for (Index i = 0; i < count; ++i) out[part.stride * i] += values[i];
}

double scalar_value(Op op, double a, double b, double c) {
#define TALWEG_OPERATION(name, ...) scalar::name,
  static constexpr double (*formulas[])(double, double,
                                        double) = {TALWEG_OPERATIONS(TALWEG_OPERATION)};
#undef TALWEG_OPERATION
  return formulas[static_cast<int>(op)](a, b, c);
}

}  // namespace talweg::kernel
