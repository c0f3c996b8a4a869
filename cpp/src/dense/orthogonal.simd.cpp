#include <cmath>

#include "packets.hpp"
#include "talweg/dense/orthogonal_routines.hpp"

namespace talweg::TALWEG_ISA {
namespace {

// The widest square and triangular tiles whose accumulators fit in the registers.
constexpr int tile = lanes == 8 ? 4 : 3, triangular_tile = lanes == 8 ? 6 : 5;

double dot(const double* a, const double* b, Index length) {
  Packet even = filled(0), odd = even;
  Index i = 0;
  for (; i + 2 * lanes <= length; i += 2 * lanes) {
    even = pmadd(load(a + i), load(b + i), even);
    odd = pmadd(load(a + i + lanes), load(b + i + lanes), odd);
  }
  double sum = predux(padd(even, odd));
  for (; i < length; ++i) sum += a[i] * b[i];
  return sum;
}

void rotate(double c, double s, double* a, double* b, Index length) {
  for (Index i = 0; i < length; ++i) {
    const double first = a[i], second = b[i];
    a[i] = c * first - s * second;
    b[i] = s * first + c * second;
  }
}

// Adds left' right, over a whole number of packets. A triangular tile has left == right.
template <int width, bool triangular>
void add_tile(const double* const* left, const double* const* right, Index rows, DenseTarget gram) {
  Packet sums[width][width];
  const double *a[width], *b[width];
  TALWEG_UNROLLED for (int j = 0; j < width; ++j) {
    // A tile at the edge repeats its last column.
    a[j] = left[j < gram.rows ? j : gram.rows - 1];
    b[j] = triangular ? a[j] : right[j < gram.columns ? j : gram.columns - 1];
    TALWEG_UNROLLED for (int i = 0; i < width; ++i) sums[j][i] = filled(0);
  }
  for (Index row = 0; row < rows; row += lanes) {
    Packet entries[width];
    TALWEG_UNROLLED for (int i = 0; i < width; ++i) entries[i] = load(a[i] + row);
    TALWEG_UNROLLED for (int j = 0; j < width; ++j) {
      const Packet other = triangular ? entries[j] : load(b[j] + row);
      TALWEG_UNROLLED for (int i = 0; i < width; ++i) {
        if (!triangular || i <= j) sums[j][i] = pmadd(entries[i], other, sums[j][i]);
      }
    }
  }
  TALWEG_UNROLLED for (int j = 0; j < width; ++j) {
    TALWEG_UNROLLED for (int i = 0; i < width; ++i) {
      if (triangular ? i <= j : j < gram.columns) {
        gram.data[i + j * gram.stride] += predux(sums[j][i]);
      }
    }
  }
}

template <int width = triangular_tile>
void add_triangle(const double* const* columns, Index rows, DenseTarget gram) {
  if (gram.columns == width) {
    add_tile<width, true>(columns, columns, rows, gram);
  } else if constexpr (width > 1) {
    add_triangle<width - 1>(columns, rows, gram);
  }
}

void add_gram(const double* const* columns, Index rows, DenseTarget gram) {
  const Index n = gram.columns, packed = rows - rows % lanes;
  for (Index i = 0; i < n;) {
    const Index height = n - i <= triangular_tile ? n - i : tile;
    double* row = gram.data + i;
    add_triangle(columns + i, packed, {row + i * gram.stride, height, height, gram.stride});
    for (Index j = i + height; j < n; j += tile) {
      add_tile<tile, false>(columns + i, columns + j, packed,
                            {row + j * gram.stride, tile, n - j, gram.stride});
    }
    i += height;
  }
  for (Index row = packed; row < rows; ++row) {
    for (Index j = 0; j < n; ++j) {
      double* sums = gram.data + j * gram.stride;
      const double entry = columns[j][row];
      for (Index i = 0; i <= j; ++i) sums[i] += columns[i][row] * entry;
    }
  }
}

double make_reflector(double* head, double* tail, Index length) {
  const double squares = dot(tail, tail, length);
  // Near underflow the sum has lost its digits, and the reflector would not be orthogonal.
  if (squares < 1e-300) return 0;
  const double norm = std::sqrt(*head * *head + squares), beta = *head > 0 ? -norm : norm;
  const double tau = (beta - *head) / beta, factor = 1 / (*head - beta);
  for (Index i = 0; i < length; ++i) tail[i] *= factor;
  *head = beta;
  return tau;
}

template <int width>
void reflect_columns(double tau, const double* v, DenseTarget heads, DenseTarget tails,
                     Index from) {
  const Index packed = tails.rows - tails.rows % lanes;
  double* columns[width];
  Packet sums[width];
  TALWEG_UNROLLED for (int j = 0; j < width; ++j) {
    columns[j] = tails.data + (from + j) * tails.stride;
    sums[j] = filled(0);
  }
  for (Index i = 0; i < packed; i += lanes) {
    const Packet entries = load(v + i);
    TALWEG_UNROLLED for (int j = 0; j < width; ++j) {
      sums[j] = pmadd(entries, load(columns[j] + i), sums[j]);
    }
  }
  TALWEG_UNROLLED for (int j = 0; j < width; ++j) {
    double& head = heads.data[(from + j) * heads.stride];
    double sum = predux(sums[j]);
    for (Index i = packed; i < tails.rows; ++i) sum += v[i] * columns[j][i];
    const double change = -tau * (head + sum);
    head += change;
    for (Index i = packed; i < tails.rows; ++i) columns[j][i] += change * v[i];
    sums[j] = filled(change);
  }
  for (Index i = 0; i < packed; i += lanes) {
    const Packet entries = load(v + i);
    TALWEG_UNROLLED for (int j = 0; j < width; ++j) {
      pstoreu(columns[j] + i, pmadd(entries, sums[j], load(columns[j] + i)));
    }
  }
}

void reflect(double tau, const double* v, DenseTarget heads, DenseTarget tails) {
  if (tau == 0) return;
  Index j = 0;
  for (; j + 4 <= tails.columns; j += 4) reflect_columns<4>(tau, v, heads, tails, j);
  for (; j < tails.columns; ++j) reflect_columns<1>(tau, v, heads, tails, j);
}

void fold_rows(DenseTarget trapezoid, DenseTarget rows) {
  for (Index k = 0; k < trapezoid.rows; ++k) {
    double* head = trapezoid.data + k + k * trapezoid.stride;
    double* v = rows.data + k * rows.stride;
    const double tau = make_reflector(head, v, rows.rows);
    const Index rest = trapezoid.columns - k - 1;
    if (rest == 0) return;
    reflect(tau, v, {head + trapezoid.stride, 1, rest, trapezoid.stride},
            {v + rows.stride, rows.rows, rest, rows.stride});
  }
}

// (high, low) += a b, keeping the rounding errors of the product and of the sum in `low` (Ogita,
// Rump and Oishi, SIAM J. Sci. Comput. 26, 2005, Algorithm 5.3).
inline void add_exact_product(double a, double b, double& high, double& low) {
  const double product = a * b;
#if defined(FP_FAST_FMA) || defined(EIGEN_VECTORIZE_FMA)
  const double product_error = std::fma(a, b, -product);
#else
  constexpr double splitter = 134217729;  // 2^27 + 1
  const double a_shifted = splitter * a, a1 = a_shifted - (a_shifted - a), a2 = a - a1;
  const double b_shifted = splitter * b, b1 = b_shifted - (b_shifted - b), b2 = b - b1;
  const double product_error = a2 * b2 - (((product - a1 * b1) - a2 * b1) - a1 * b2);
#endif
  const double sum = high + product, taken = sum - high;
  low += ((high - (sum - taken)) + (product - taken)) + product_error;
  high = sum;
}

void add_precise_gradient(DenseOperand a, const double* x, double* b, double* spare, double* high,
                          double* low) {
  for (Index i = 0; i < a.rows; ++i) spare[i] = 0;
  for (Index j = 0; j < a.columns; ++j) {
    const double *column = a.data + j * a.stride, factor = -x[j];
    for (Index i = 0; i < a.rows; ++i) add_exact_product(column[i], factor, b[i], spare[i]);
  }
  for (Index i = 0; i < a.rows; ++i) {
    double error = 0;
    add_exact_product(spare[i], 1, b[i], error);
    spare[i] = error;
  }
  for (Index j = 0; j < a.columns; ++j) {
    const double* column = a.data + j * a.stride;
    double highs[lanes] = {}, lows[lanes] = {};
    Index i = 0;
    for (; i + lanes <= a.rows; i += lanes) {
      for (Index k = 0; k < lanes; ++k)
        add_exact_product(column[i + k], b[i + k], highs[k], lows[k]);
    }
    for (; i < a.rows; ++i) add_exact_product(column[i], b[i], high[j], low[j]);
    for (Index k = 0; k < lanes; ++k) {
      add_exact_product(highs[k], 1, high[j], low[j]);
      low[j] += lows[k];
    }
    low[j] += dot(column, spare, a.rows);
  }
}

}  // namespace

const OrthogonalRoutines orthogonal_routines = {
    dot, rotate, add_gram, make_reflector, reflect, fold_rows, add_precise_gradient};

}  // namespace talweg::TALWEG_ISA
