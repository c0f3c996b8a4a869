// C functions, known by their addresses, as Routines.
#pragma once

#include <cstdint>
#include <memory>

#include "talweg/derivatives/black_box.hpp"

namespace talweg {

/// A function of the form `result ([count,] x [, double* out] [, void* user_data])`.
struct NativeRoutine {
  /// The type of the leading argument that receives the number of variables.
  enum class Count { absent, int32, int64 };
  enum class Form {
    number,   ///< Takes x as a double, and returns a double.
    returns,  ///< Takes x as a pointer, and returns a double.
    writes,   ///< Takes x as a pointer, and writes to `out`; a Jacobian goes there row by row.
  };

  /// Zero if there is no such function.
  std::uintptr_t address = 0;
  Form form = Form::returns;
  Count count = Count::absent;
  bool takes_user_data = false;
  void* user_data = nullptr;
};

/// `owner` is kept for as long as the routines or their clones exist. Clones may run concurrently.
std::unique_ptr<Routines> native_routines(NativeRoutine values, NativeRoutine jacobian,
                                          Index outputs, std::shared_ptr<void> owner = {});

}  // namespace talweg
