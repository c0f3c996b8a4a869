// Chooses among the builds of the hot loops.
//
// A file named *.simd.cpp is compiled once per instruction set, with TALWEG_ISA as the set's name
// and Eigen in a namespace of its own. It keeps its functions in an unnamed namespace and exports
// one constant table of function pointers. Only pointers and numbers may cross that table, and the
// file must not instantiate shared inline code (containers, streams, talweg::Vector): the linker
// keeps one copy of such code, and could keep the one with the widest instructions.
#pragma once

namespace talweg {

enum class InstructionSet { baseline, avx2, avx512 };

/// The widest set that the processor has, unless the environment's TALWEG_SIMD names another.
/// Throws std::invalid_argument if that one is unknown or cannot run here.
InstructionSet instruction_set();
bool is_supported(InstructionSet set);
const char* name_of(InstructionSet set);

}  // namespace talweg

// In namespace talweg: declares each build's `Table name` and a function `name()` that picks one.
// The *.simd.cpp file defines `const Table talweg::TALWEG_ISA::name = {...}`.
#ifdef TALWEG_WIDE_VECTORS
#define TALWEG_PICK(name)                                     \
  (instruction_set() == InstructionSet::avx512 ? avx512::name \
   : instruction_set() == InstructionSet::avx2 ? avx2::name   \
                                               : baseline::name)
#else
#define TALWEG_PICK(name) baseline::name
#endif

#define TALWEG_DISPATCH(Table, name)                \
  namespace baseline {                              \
  extern const Table name;                          \
  }                                                 \
  namespace avx2 {                                  \
  extern const Table name;                          \
  }                                                 \
  namespace avx512 {                                \
  extern const Table name;                          \
  }                                                 \
  inline const Table& name() {                      \
    static const Table& chosen = TALWEG_PICK(name); \
    return chosen;                                  \
  }
