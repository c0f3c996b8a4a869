// The lexical level of MPS: how a line falls into fields, and how a number is spelled.
#pragma once

#include <array>
#include <optional>
#include <string>
#include <string_view>

namespace talweg::mps {

/// The first few non-empty fields of a line. `count` stops at the capacity, which no valid line
/// reaches.
struct Fields {
  std::array<std::string_view, 8> text;
  int count = 0;

  std::string_view operator[](int i) const { return text[i]; }
  void add(std::string_view field) {
    if (!field.empty() && count < static_cast<int>(text.size())) text[count++] = field;
  }
};

std::string_view trimmed(std::string_view text);
/// Compares with an upper-case keyword, ignoring case.
bool spells(std::string_view word, std::string_view keyword);
/// A field, made short and printable for a message.
std::string quoted(std::string_view field);

/// Splits at blanks.
Fields free_fields(std::string_view line);
/// Splits at the columns of the fixed format, so names may hold spaces. Empty if text stands
/// between the fields. The fields may refer to `buffer`.
std::optional<Fields> fixed_fields(std::string_view line, std::string& buffer);

/// A decimal number with an optional exponent after E or D, or an infinity; whatever the locale.
std::optional<double> parse_number(std::string_view text);

}  // namespace talweg::mps
