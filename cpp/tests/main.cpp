#include <cstdio>
#include <exception>
#include <utility>
#include <vector>

#include "check.hpp"

namespace talweg::tests {
namespace {

auto& registered() {
  static std::vector<std::pair<const char*, void (*)()>> tests;
  return tests;
}

int failed_checks = 0;

}  // namespace

Registration::Registration(const char* name, void (*body)()) {
  registered().emplace_back(name, body);
}

void check(bool passed, const char* expression, const char* file, int line) {
  if (passed) return;
  ++failed_checks;
  std::printf("%s:%d: failed: %s\n", file, line, expression);
}

}  // namespace talweg::tests

int main() {
  using namespace talweg::tests;
  int passed = 0, failed = 0;
  for (const auto& [name, body] : registered()) {
    const int before = failed_checks;
    try {
      body();
    } catch (const std::exception& error) {
      check(false, error.what(), name, 0);
    }
    ++(failed_checks == before ? passed : failed);
  }
  std::printf("%d passed, %d failed\n", passed, failed);
  return failed == 0 ? 0 : 1;
}
