// A minimal test harness: TEST(name) { CHECK(condition); }
#pragma once

#include <cmath>

namespace talweg::tests {

struct Registration {
  Registration(const char* name, void (*body)());
};

void check(bool passed, const char* expression, const char* file, int line);

}  // namespace talweg::tests

#define TEST(name)                                                           \
  static void name();                                                        \
  static const talweg::tests::Registration name##_registration(#name, name); \
  static void name()

#define CHECK(...) talweg::tests::check((__VA_ARGS__), #__VA_ARGS__, __FILE__, __LINE__)
#define CHECK_NEAR(found, expected, tolerance) CHECK(std::abs((found) - (expected)) <= (tolerance))
