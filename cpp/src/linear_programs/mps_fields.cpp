#include "mps_fields.hpp"

#include <algorithm>
#include <cmath>
#include <cstdlib>

namespace talweg::mps {
namespace {

// Form feeds and the end-of-file mark of DOS count as blanks.
bool is_blank(char c) { return c == ' ' || c == '\t' || c == '\f' || c == '\v' || c == '\x1a'; }
bool is_digit(char c) { return c >= '0' && c <= '9'; }

bool take_sign(std::string_view& text) {
  const bool negative = text.starts_with('-');
  if (negative || text.starts_with('+')) text.remove_prefix(1);
  return negative;
}

std::optional<Fields> fields_by_column(std::string_view line) {
  // Columns past 72 held the sequence numbers of punched cards.
  constexpr std::size_t spans[][2] = {{1, 3},   {4, 12},  {14, 22}, {24, 36},
                                      {39, 47}, {49, 61}, {72, 72}};
  Fields fields;
  std::size_t read = 0;
  for (const auto& [first, last] : spans) {
    if (read >= line.size()) break;
    if (!trimmed(line.substr(read, first - read)).empty()) return {};
    if (first >= line.size()) break;
    if ((first == 14 || first == 39) && line[first] == '$') break;
    fields.add(trimmed(line.substr(first, last - first)));
    read = last;
  }
  return fields;
}

}  // namespace

std::string_view trimmed(std::string_view text) {
  while (!text.empty() && is_blank(text.front())) text.remove_prefix(1);
  while (!text.empty() && is_blank(text.back())) text.remove_suffix(1);
  return text;
}

bool spells(std::string_view word, std::string_view keyword) {
  return std::equal(word.begin(), word.end(), keyword.begin(), keyword.end(),
                    [](char a, char b) { return (a >= 'a' && a <= 'z' ? a - 'a' + 'A' : a) == b; });
}

std::string quoted(std::string_view field) {
  constexpr std::size_t longest = 60;
  std::string result = "'";
  for (const char c : field.substr(0, longest)) result += c >= ' ' && c <= '~' ? c : '?';
  return result + (field.size() > longest ? "...'" : "'");
}

Fields free_fields(std::string_view line) {
  Fields fields;
  for (std::size_t first = 0, last; first < line.size(); first = last + 1) {
    for (last = first; last < line.size() && !is_blank(line[last]);) ++last;
    fields.add(line.substr(first, last - first));
  }
  return fields;
}

std::optional<Fields> fixed_fields(std::string_view line, std::string& buffer) {
  if (line.find('\t') == line.npos) return fields_by_column(line);
  // A tab either runs to the next multiple of eight columns, or simply parts two fields.
  buffer.clear();
  for (const char c : line.substr(0, 80)) buffer.append(c == '\t' ? 8 - buffer.size() % 8 : 1, c);
  const auto has_tab = [](std::string_view field) { return field.find('\t') != field.npos; };
  const auto aligned = fields_by_column(buffer);
  if (aligned && std::ranges::none_of(aligned->text, has_tab)) return aligned;
  Fields fields;
  // The type of a row or a bound stands only one space from the next field.
  if (line.size() > 4 && line[0] == ' ' && line[3] == ' ' && !has_tab(line.substr(0, 3))) {
    fields.add(trimmed(line.substr(0, 3)));
    line.remove_prefix(4);
  }
  for (std::size_t first = 0, last; first < line.size(); first = last + 1) {
    last = std::min(line.find('\t', first), line.size());
    fields.add(trimmed(line.substr(first, last - first)));
  }
  return fields;
}

std::optional<double> parse_number(std::string_view text) {
  const double sign = take_sign(text) ? -1 : 1;
  if (spells(text, "INF") || spells(text, "INFINITY")) return sign * HUGE_VAL;

  // Rewritten as digits and an exponent, because strtod takes its decimal point from the locale.
  std::string digits;
  long long exponent = 0;
  for (bool fraction = false; !text.empty(); text.remove_prefix(1)) {
    if (is_digit(text.front())) {
      digits += text.front();
      exponent -= fraction;
    } else if (text.front() == '.' && !fraction) {
      fraction = true;
    } else {
      break;
    }
  }
  if (digits.empty()) return {};
  if (!text.empty()) {
    if (std::string_view("eEdD").find(text.front()) == text.npos) return {};
    text.remove_prefix(1);
    const bool negative = take_sign(text);
    if (text.empty()) return {};
    long long written = 0;
    for (const char c : text) {
      if (!is_digit(c)) return {};
      written = std::min(10 * written + (c - '0'), 1LL << 40);
    }
    exponent += negative ? -written : written;
  }
  if (exponent != 0) digits.append("e").append(std::to_string(exponent));
  return sign * std::strtod(digits.c_str(), nullptr);
}

}  // namespace talweg::mps
