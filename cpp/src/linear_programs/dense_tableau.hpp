#pragma once

#include <new>

#include "scaling.hpp"

namespace talweg::simplex {

/// Aligns to a cache line, and leaves numbers uninitialized.
template <class T>
struct BlockAllocator {
  using value_type = T;
  static constexpr std::align_val_t alignment{block_size * sizeof(double)};

  BlockAllocator() = default;
  template <class Other>
  BlockAllocator(const BlockAllocator<Other>&) {}
  T* allocate(std::size_t count) {
    return static_cast<T*>(::operator new(count * sizeof(T), alignment));
  }
  void deallocate(T* memory, std::size_t) { ::operator delete(memory, alignment); }
  template <class Entry>
  void construct(Entry*) {}
  bool operator==(const BlockAllocator&) const { return true; }
};

/// Which of the steepest-edge weights (Forrest and Goldfarb, 1992) a pivot keeps exact.
enum class Weights {
  none,
  columns,  ///< The squared length of each edge, for the primal method.
  rows      ///< The squared length of each row of the inverse basis, for the dual method.
};

/// The condensed tableau T, for which (basic variables) = T (nonbasic variables), in scaled units.
///
/// The columns of the nonbasic logical variables hold the inverse basis. So T serves as the
/// factorization with which anything derived from it is refined against the program's own matrix.
class DenseTableau {
 public:
  /// Entries below this are taken as zero.
  static constexpr double negligible = 1e-14;

  /// Starts with the logical variables basic. Refers to `program`.
  DenseTableau(const LinearProgram& program, Units units);

  const LinearProgram& program() const { return *program_; }
  const Units& units() const { return units_; }
  int rows() const { return m_; }
  int columns() const { return n_; }
  int basic(int row) const { return basic_[row]; }
  int nonbasic(int column) const { return nonbasic_[column]; }
  bool is_basic(int variable) const { return places_[variable] < 0; }
  int row_of(int variable) const { return ~places_[variable]; }
  int column_of(int variable) const { return places_[variable]; }
  const double* column(int j) const { return entries_.data() + j * stride_; }
  void read_row(int i, Values& row) const;

  void weigh(Weights kind);
  double column_weight(int j) const { return column_weights_[j]; }
  double row_weight(int i) const { return row_weights_[i]; }

  /// Pivots on entry (r, q). `row` holds row r.
  void exchange(int r, int q, const Values& row);
  /// Pivots in as many of the wanted variables as are independent, in place of unwanted ones.
  void move_to(const std::vector<char>& wanted);
  /// Computes the tableau of the present basis afresh. A dependent column leaves the basis.
  void rebuild();

  bool is_fresh() const { return pivots_since_rebuild_ == 0; }
  bool is_due_for_check() const { return pivots_until_check_ <= 0; }
  /// Measures the error of the entries, and says whether rebuilding would reduce it.
  bool has_drifted();

  /// Corrects the basic entries of v, which has one per variable, so that r = Ax.
  void refine_values(Values& v);
  /// Corrects d, which has an entry per column, so that cost'v = d'(nonbasic entries of v).
  void refine_reduced_costs(const Values& cost, Values& d);
  /// Refines a row or a column in place. A column's entry in row r becomes zero if it is no larger
  /// than its rounding error.
  void refine_row(int r, Values& row);
  void refine_column(int q, int r = -1);

 private:
  double* writable(int j) { return entries_.data() + j * stride_; }
  void reset();
  void take_pivot_column(int r, int q, double inverse);
  void take_pivot_row(int r, int q, const Values& row, double inverse);
  double measure_error();
  double exact_column_weight(int j) const;
  double exact_row_weight(int i) const;
  void eliminate_weighing_columns(int q, const Values& row);
  void eliminate_weighing_rows(int r, int q);
  Elimination elimination(int first, int count);

  using Blocks = std::vector<double, BlockAllocator<double>>;

  const LinearProgram* program_;
  Units units_;
  int m_, n_;
  std::ptrdiff_t stride_;
  Blocks entries_;
  std::vector<int> basic_, nonbasic_, places_;

  Weights weights_ = Weights::none;
  Values column_weights_, row_weights_;
  int pivots_since_rebuild_ = 0, pivots_until_check_ = 0;
  double error_when_fresh_ = 0;

  // Workspace. A pivot touches the first `touched_count_` columns of `touched_`.
  Values pivot_column_, factors_, by_column_, by_row_, magnitudes_, correction_;
  std::vector<int> blocks_, touched_;
  int block_count_ = 0, touched_count_ = 0;
};

}  // namespace talweg::simplex
