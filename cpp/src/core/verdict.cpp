#include "talweg/core/verdict.hpp"

#include <cstdarg>
#include <cstdio>

namespace talweg {
namespace {

constexpr struct {
  const char* name;
  bool success;
} reasons[] = {
#define TALWEG_REASON(name, success) {#name, success},
    TALWEG_REASONS(TALWEG_REASON)
#undef TALWEG_REASON
};

}  // namespace

const char* name_of(Reason reason) { return reasons[static_cast<int>(reason)].name; }

bool is_success(Reason reason) { return reasons[static_cast<int>(reason)].success; }

std::string formatted(const char* format, ...) {
  std::string text(255, '\0');
  for (;;) {
    va_list arguments;
    va_start(arguments, format);
    const int length = std::vsnprintf(text.data(), text.size() + 1, format, arguments);
    va_end(arguments);
    const bool fitted = length <= static_cast<int>(text.size());
    text.resize(length < 0 ? 0 : length);
    if (fitted) return text;
  }
}

}  // namespace talweg
