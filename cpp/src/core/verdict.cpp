#include "talweg/core/verdict.hpp"

#include <charconv>
#include <cstdarg>
#include <cstdio>
#include <cstring>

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

// The usual message has only figures such as %.2g and %.1e. For those, to_chars takes a tenth of
// the time of printf, which a small solve would notice. False for any other format.
bool format_figures(std::string& text, const char* format, va_list arguments) {
  text.reserve(std::strlen(format) + 32);
  while (const char* field = std::strchr(format, '%')) {
    const bool precise = field[1] == '.' && field[2] >= '0' && field[2] <= '9';
    const char style = field[precise ? 3 : 1];
    if (style != 'g' && style != 'e') return false;
    char digits[32];
    const auto written =
        std::to_chars(digits, digits + sizeof digits, va_arg(arguments, double),
                      style == 'g' ? std::chars_format::general : std::chars_format::scientific,
                      precise ? field[2] - '0' : 6);
    text.append(format, field).append(digits, written.ptr);
    format = field + (precise ? 4 : 2);
  }
  text.append(format);
  return true;
}

}  // namespace

const char* name_of(Reason reason) { return reasons[static_cast<int>(reason)].name; }

bool is_success(Reason reason) { return reasons[static_cast<int>(reason)].success; }

std::string formatted(const char* format, ...) {
  std::string text;
  va_list arguments;
  va_start(arguments, format);
  const bool done = format_figures(text, format, arguments);
  va_end(arguments);
  if (done) return text;
  for (text.assign(255, '\0');;) {
    va_start(arguments, format);
    const int length = std::vsnprintf(text.data(), text.size() + 1, format, arguments);
    va_end(arguments);
    const bool fitted = length <= static_cast<int>(text.size());
    text.resize(length < 0 ? 0 : length);
    if (fitted) return text;
  }
}

}  // namespace talweg
