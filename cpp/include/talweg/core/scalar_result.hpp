#pragma once

#include "talweg/core/verdict.hpp"

namespace talweg {

struct Sample {
  double x, f;
};

struct ScalarResult {
  Sample point;
  Verdict verdict;
};

}  // namespace talweg
