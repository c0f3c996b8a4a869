#include "talweg/linear_programs/mps.hpp"

#include <algorithm>
#include <climits>
#include <cmath>
#include <stdexcept>
#include <unordered_map>
#include <unordered_set>
#include <utility>

#include "mps_fields.hpp"
#include "talweg/core/interrupt.hpp"

namespace talweg {
namespace {

using mps::Fields;
using mps::quoted;
using mps::spells;
using std::string;
using std::string_view;

enum class Section {
  none,
  name,
  sense,
  objective_name,
  rows,
  columns,
  right_sides,
  ranges,
  bounds,
  triangle,
  square,
  end,
  unsupported
};

struct Heading {
  string_view keyword;
  Section section;
  int most_fields = 1;
};

constexpr Heading headings[] = {{"NAME", Section::name, 8},
                                {"OBJSENSE", Section::sense, 2},
                                {"OBJSENS", Section::sense, 2},
                                {"OBJNAME", Section::objective_name, 2},
                                {"ROWS", Section::rows},
                                {"COLUMNS", Section::columns},
                                {"RHS", Section::right_sides},
                                {"RANGES", Section::ranges},
                                {"BOUNDS", Section::bounds},
                                {"QUADOBJ", Section::triangle},
                                {"QSECTION", Section::triangle, 2},
                                {"QMATRIX", Section::square},
                                {"ENDATA", Section::end},
                                {"QCMATRIX", Section::unsupported, 2},
                                {"CSECTION", Section::unsupported, 4},
                                {"SOS", Section::unsupported},
                                {"INDICATORS", Section::unsupported},
                                {"GENCONS", Section::unsupported},
                                {"PWLOBJ", Section::unsupported},
                                {"LAZYCONS", Section::unsupported},
                                {"USERCUTS", Section::unsupported}};

struct Malformed {
  long line;
  string cause;
};

double as_bound(double value) {
  return std::fabs(value) >= infinite_bound ? std::copysign(HUGE_VAL, value) : value;
}

class Reader {
 public:
  explicit Reader(bool fixed) : fixed_(fixed) {}

  MpsModel read(string_view text) {
    while (!text.empty()) {
      std::size_t length = 0;
      while (length < text.size() && text[length] != '\n' && text[length] != '\r') ++length;
      if (++line_ % 4096 == 0) poll_interrupt();
      read_line(text.substr(0, length));
      text.remove_prefix(length);
      for (const string_view ending : {"\r\r\n", "\r\n", "\r", "\n"}) {
        if (!text.starts_with(ending)) continue;
        text.remove_prefix(ending.size());
        break;
      }
    }
    if (section_ == Section::none) fail("there is no MPS data");
    if (section_ != Section::end) fail("the file ends without ENDATA; it may be truncated");
    finish_rows();
    finish_columns();
    return std::move(model_);
  }

 private:
  struct Row {
    char type;
    int index;  // Among the constraints; -1 for an N row.
    int last_column = -1;
    std::optional<double> right_side{}, range{};
  };
  struct Column {
    bool has_lower = false, has_bound = false;
  };
  using Names = std::unordered_map<string, int>;

  [[noreturn]] void fail(string cause) const {
    throw Malformed{std::max(line_, 1L), std::move(cause)};
  }

  void read_line(string_view line) {
    text_ = line;
    if (line.starts_with('*')) return;
    Fields fields = mps::free_fields(line);
    if (fields.count == 0 || fields[0] == "*") return;
    if (read_heading(fields, line) || section_ == Section::end) return;
    if (fixed_ && section_ >= Section::rows) {
      const auto aligned = mps::fixed_fields(line, buffer_);
      if (!aligned) fail("text stands outside the fixed columns");
      fields = *aligned;
      if (fields.count == 0) return;
    }
    drop_comment(fields);
    switch (section_) {
      case Section::sense:
      case Section::objective_name:
        expect(fields.count == 1, "a single word");
        return read_setting(fields[0]);
      case Section::rows:
        return read_row(fields);
      case Section::columns:
        return read_column(fields);
      case Section::right_sides:
        return read_row_values(fields, &Row::right_side, "RHS");
      case Section::ranges:
        return read_row_values(fields, &Row::range, "RANGES");
      case Section::bounds:
        return read_bound(fields);
      case Section::triangle:
      case Section::square:
        return read_quadratic(fields);
      default:
        fail("expected a section such as NAME or ROWS, but found " + quoted(fields[0]));
    }
  }

  // A dollar sign starts a comment, unless it starts a name.
  void drop_comment(Fields& fields) const {
    for (int i = 2; i < fields.count; ++i) {
      if (!fields[i].starts_with('$')) continue;
      const string word(fields[i]);
      if (!row_numbers_.contains(word) && !column_numbers_.contains(word)) fields.count = i;
    }
  }

  bool seen(Section section) const { return seen_ >> static_cast<int>(section) & 1; }

  bool read_heading(const Fields& fields, string_view line) {
    const Heading* heading = std::find_if(std::begin(headings), std::end(headings),
                                          [&](auto& h) { return spells(fields[0], h.keyword); });
    const bool known = heading != std::end(headings);
    if (!known || fields.count > heading->most_fields) {
      if (!known && fields.count == 1 && section_ >= Section::rows && section_ != Section::end) {
        fail(quoted(fields[0]) + " is neither a section nor a complete line");
      }
      return false;
    }
    const Section next = heading->section;
    if (next == Section::name && section_ >= Section::rows) return false;
    const string keyword(heading->keyword);
    if (section_ == Section::end) {
      if (next == Section::end) return true;
      fail("section " + keyword + " stands after ENDATA");
    }
    if (next == Section::unsupported) fail("section " + keyword + " is not supported");
    if (awaits_setting_) fail("the section before " + keyword + " is empty");
    if (seen(next)) fail("section " + keyword + " occurs twice");
    if (next > Section::rows && !seen(Section::rows)) fail("ROWS is missing before " + keyword);
    if (next > Section::columns && !seen(Section::columns)) {
      fail("COLUMNS is missing before " + keyword);
    }
    if (next == Section::objective_name && seen(Section::rows)) fail("OBJNAME must precede ROWS");
    if (next == Section::columns && !objective_name_.empty() && objective_ < 0) {
      fail("OBJNAME names " + quoted(objective_name_) + ", which is not an N row");
    }
    if (in_integers_) fail("the 'INTORG' marker has no 'INTEND'");
    section_ = next;
    seen_ |= 1u << static_cast<int>(next);
    set_.reset();
    warned_of_set_ = false;

    if (next == Section::name) model_.name = mps::trimmed(mps::trimmed(line).substr(4));
    awaits_setting_ = next == Section::sense || next == Section::objective_name;
    if (awaits_setting_ && fields.count == 2) read_setting(fields[1]);
    if (next == Section::triangle && fields.count == 2 && row_number(fields[1]) != objective_) {
      fail("quadratic constraints are not supported");
    }
    return true;
  }

  void expect(bool holds, const char* form) const {
    if (holds) return;
    const Fields fields = mps::free_fields(text_);
    string found;
    for (int i = 0; i < fields.count; ++i)
      found.append(i ? " " : "").append(fields[i].substr(0, 99));
    fail(string("expected ").append(form).append(", but found ").append(quoted(found)));
  }

  double number(string_view field) const {
    const auto value = mps::parse_number(field);
    if (!value) fail(quoted(field) + " is not a number");
    return *value;
  }

  double coefficient(string_view field) const {
    const double value = number(field);
    if (!std::isfinite(value)) fail("the coefficient " + quoted(field) + " is not finite");
    return value;
  }

  int find(const Names& names, string_view name, const char* section) const {
    const auto found = names.find(string(name));
    if (found == names.end()) fail(quoted(name) + " is not declared in " + section);
    return found->second;
  }
  int row_number(string_view name) const { return find(row_numbers_, name, "ROWS"); }
  int column_number(string_view name) const { return find(column_numbers_, name, "COLUMNS"); }

  void read_setting(string_view word) {
    if (!awaits_setting_) fail("expected a section, but found " + quoted(word));
    awaits_setting_ = false;
    if (section_ == Section::objective_name) {
      objective_name_ = word;
    } else if (spells(word, "MAX") || spells(word, "MAXIMIZE") || spells(word, "MAXIMISE")) {
      model_.maximize = true;
    } else if (!spells(word, "MIN") && !spells(word, "MINIMIZE") && !spells(word, "MINIMISE")) {
      fail("OBJSENSE must be MAX or MIN, not " + quoted(word));
    }
  }

  void read_row(const Fields& fields) {
    expect(fields.count == 2, "a row's type and name");
    char type = 0;
    for (const string_view letter : {"N", "L", "G", "E"}) {
      if (spells(fields[0], letter)) type = letter[0];
    }
    if (!type) fail("a row's type must be N, L, G or E, not " + quoted(fields[0]));
    const int number = static_cast<int>(rows_.size());
    if (!row_numbers_.emplace(fields[1], number).second) {
      fail("row " + quoted(fields[1]) + " is declared twice");
    }
    rows_.push_back({type, type == 'N' ? -1 : static_cast<int>(model_.row_names.size())});
    if (type != 'N') {
      model_.row_names.emplace_back(fields[1]);
    } else if (objective_ < 0 && (objective_name_.empty() || objective_name_ == fields[1])) {
      objective_ = number;
    }
  }

  bool read_marker(const Fields& fields) {
    const auto is = [](string_view word, string_view keyword) {
      const bool in_quotes = word.size() > 2 && (word[0] == '\'' || word[0] == '"');
      return spells(in_quotes ? word.substr(1, word.size() - 2) : word, keyword);
    };
    if (fields.count != 3 || !is(fields[1], "MARKER") || mps::parse_number(fields[2])) return false;
    expect(is(fields[2], in_integers_ ? "INTEND" : "INTORG"),
           in_integers_ ? "the marker 'INTEND'" : "the marker 'INTORG'");
    in_integers_ = !in_integers_;
    return true;
  }

  void read_column(const Fields& fields) {
    if (read_marker(fields)) return;
    expect(fields.count == 3 || fields.count == 5,
           "a column and one or two pairs of row and value");
    LinearProgram& program = model_.program;
    if (columns_.empty() || model_.column_names.back() != fields[0]) {
      if (!column_numbers_.emplace(fields[0], program.columns()).second) {
        fail("the entries of column " + quoted(fields[0]) + " must stand together");
      }
      model_.column_names.emplace_back(fields[0]);
      columns_.emplace_back();
      program.cost.push_back(0);
      program.lower.push_back(0);
      program.upper.push_back(HUGE_VAL);
      program.domains.push_back(in_integers_ ? Domain::integer : Domain::continuous);
      program.matrix.end_column();
    }
    for (int i = 1; i < fields.count; i += 2) {
      const int number = row_number(fields[i]);
      const double value = coefficient(fields[i + 1]);
      Row& row = rows_[number];
      if (row.last_column == program.columns()) {
        fail("column " + quoted(fields[0]) + " has two entries in row " + quoted(fields[i]));
      }
      row.last_column = program.columns();
      if (number == objective_) program.cost.back() = value;
      if (row.index < 0 || value == 0) continue;
      program.matrix.add(row.index, value);
      ++program.matrix.starts.back();
    }
  }

  // A section may hold several named sets, of which the first is the problem's.
  bool in_first_set(string_view name, const char* section) {
    if (!set_) set_ = name;
    if (*set_ == name) return true;
    if (name.empty() || set_->empty())
      fail(string("only some lines of ") + section + " name a set");
    if (!warned_of_set_) {
      warn(string(section) + " has several sets; " + quoted(*set_) + " is used and " +
           quoted(name) + " is not");
    }
    warned_of_set_ = true;
    return false;
  }

  void warn(const string& text) {
    model_.warnings.push_back("line " + std::to_string(line_) + ": " + text);
  }

  void read_row_values(const Fields& fields, std::optional<double> Row::* slot,
                       const char* section) {
    expect(fields.count >= 2 && fields.count <= 5, "a set and one or two pairs of row and value");
    const int first = fields.count % 2;
    for (int i = first; i < fields.count; i += 2) {
      const int number_of_row = row_number(fields[i]);
      Row& row = rows_[number_of_row];
      const double value = number_of_row == objective_ ? coefficient(fields[i + 1])
                                                       : as_bound(number(fields[i + 1]));
      if (!in_first_set(first ? fields[0] : string_view(), section)) continue;
      if (row.*slot) fail("row " + quoted(fields[i]) + " occurs twice in " + section);
      row.*slot = value;
      if (row.range && std::isinf(row.right_side.value_or(0))) {
        fail("row " + quoted(fields[i]) + " has a range and an infinite right-hand side");
      }
    }
  }

  void read_bound(const Fields& fields) {
    const auto is = [&](string_view type) { return spells(fields[0], type); };
    const bool has_value =
        is("UP") || is("LO") || is("FX") || is("LI") || is("UI") || is("SC") || is("SI");
    if (!has_value && !is("FR") && !is("MI") && !is("PL") && !is("BV")) {
      fail(quoted(fields[0]) + " is not a type of bound");
    }
    expect(fields.count >= 2 + has_value && fields.count <= 4,
           has_value ? "a bound's type, set, column and value" : "a bound's type, set and column");
    // The set's name may be absent, and a value may follow a type that needs none.
    bool named = fields.count == 4;
    if (fields.count == 3 && !has_value) {
      named = column_numbers_.contains(string(fields[2])) || !mps::parse_number(fields[2]);
    }
    const int j = column_number(fields[1 + named]);
    const double value = fields.count > 2 + named ? as_bound(number(fields[2 + named])) : 0;
    if (!in_first_set(named ? fields[1] : string_view(), "BOUNDS")) return;

    double &lower = model_.program.lower[j], &upper = model_.program.upper[j];
    Column& column = columns_[j];
    column.has_bound = true;
    const auto set_lower = [&](double bound) {
      lower = bound;
      column.has_lower = true;
    };
    if (is("LO") || is("LI") || is("FX")) set_lower(value);
    if (is("MI") || is("FR")) set_lower(-HUGE_VAL);
    if (is("BV")) set_lower(0);
    if (is("UP") || is("UI") || is("FX") || is("SC") || is("SI")) upper = value;
    if (is("PL") || is("FR")) upper = HUGE_VAL;
    if (is("BV")) upper = 1;
    // Domain's two bits say "integer" and "or zero".
    const int bits = (is("LI") || is("UI") || is("BV") || is("SI")) | (is("SC") || is("SI")) << 1;
    Domain& domain = model_.program.domains[j];
    domain = static_cast<Domain>(static_cast<int>(domain) | bits);
  }

  void read_quadratic(const Fields& fields) {
    expect(fields.count == 3 || fields.count == 5, "two columns and a value");
    const int j = column_number(fields[0]);
    const bool triangle = section_ == Section::triangle;
    if (seen(Section::triangle) && seen(Section::square)) fail("Q is given in two sections");
    for (int k = 1; k < fields.count; k += 2) {
      const int i = column_number(fields[k]);
      const double value = coefficient(fields[k + 1]);
      const long long high = triangle ? std::max(i, j) : i, low = triangle ? std::min(i, j) : j;
      if (!quadratic_positions_.insert(high * static_cast<long long>(columns_.size()) + low)
               .second) {
        fail("the entry of Q for " + quoted(fields[0]) + " and " + quoted(fields[k]) +
             " occurs twice" + (triangle ? "; use QMATRIX to list both triangles" : ""));
      }
      const double share = triangle || i == j ? value : value / 2;
      add_quadratic(i, j, share);
      if (i != j) add_quadratic(j, i, share);
    }
  }

  void add_quadratic(int row, int column, double value) {
    if (value == 0) return;
    model_.quadratic_rows.push_back(row);
    model_.quadratic_columns.push_back(column);
    model_.quadratic_values.push_back(value);
  }

  void finish_rows() {
    LinearProgram& program = model_.program;
    if (objective_ >= 0) program.constant = 0 - rows_[objective_].right_side.value_or(0);
    for (const Row& row : rows_) {
      if (row.index < 0) continue;
      const double side = row.right_side.value_or(0);
      const double range = row.range.value_or(row.type == 'E' ? 0 : HUGE_VAL);
      const bool downward = row.type == 'L' || (row.type == 'E' && range < 0);
      const double width = downward ? -std::fabs(range) : std::fabs(range);
      const double other = std::isinf(width) ? width : side + width;
      program.row_lower.push_back(downward ? other : side);
      program.row_upper.push_back(downward ? side : other);
    }
  }

  void finish_columns() {
    LinearProgram& program = model_.program;
    if (columns_.empty()) fail("the file has no columns");
    if (!seen(Section::right_sides) && spells(model_.column_names.back(), "RHS")) {
      fail(
          "the last column is named RHS, and there is no such section; its heading may be missing");
    }
    program.matrix = program.matrix.transposed(program.rows()).transposed(program.columns());
    bool warned = false;
    for (int j = 0; j < program.columns(); ++j) {
      if (program.domains[j] == Domain::integer && !columns_[j].has_bound) program.upper[j] = 1;
      if (program.upper[j] >= 0 || columns_[j].has_lower) continue;
      program.lower[j] = -HUGE_VAL;
      if (std::exchange(warned, true)) continue;
      model_.warnings.push_back("column " + quoted(model_.column_names[j]) +
                                " has a negative upper bound and no lower bound; the lower bound "
                                "of such a column is taken as minus infinity");
    }
  }

  const bool fixed_;
  MpsModel model_;
  long line_ = 0;
  string_view text_;  // Of that line.
  Section section_ = Section::none;
  unsigned seen_ = 0;
  bool in_integers_ = false, awaits_setting_ = false, warned_of_set_ = false;
  int objective_ = -1;
  string objective_name_, buffer_;
  std::optional<string> set_;
  std::vector<Row> rows_;
  std::vector<Column> columns_;
  Names row_numbers_, column_numbers_;
  std::unordered_set<long long> quadratic_positions_;
};

}  // namespace

MpsModel parse_mps(string_view text) {
  if (text.size() > INT_MAX) throw std::invalid_argument("line 1: the text exceeds 2 GiB");
  if (text.starts_with("\xEF\xBB\xBF")) text.remove_prefix(3);
  // Only names with spaces and text past column 72 need the fixed format, and both break the free
  // one. If neither format fits, the one that read further has the better complaint.
  Malformed fault{};
  for (const bool fixed : {false, true}) {
    try {
      return Reader(fixed).read(text);
    } catch (const Malformed& found) {
      if (found.line > fault.line) fault = found;
    }
  }
  throw std::invalid_argument("line " + std::to_string(fault.line) + ": " + fault.cause);
}

}  // namespace talweg
