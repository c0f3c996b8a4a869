// The bytes describe a sound kernel, and then damage to its stored tables. The sound one must load.
// The damaged one is refused, or is evaluated in every way.
#include "talweg/kernel/kernel.hpp"

#include <fuzzer/FuzzedDataProvider.h>

#include <algorithm>

#include "talweg/kernel/stored.hpp"

namespace {

using namespace talweg::kernel;
using talweg::Matrix;
using talweg::Vector;

Index between(FuzzedDataProvider& bytes, Index low, Index high) {
  return bytes.ConsumeIntegralInRange(low, high);
}

double any_number(FuzzedDataProvider& bytes) {
  return bytes.PickValueInArray({2.0, 0.0, 1.0, -1.0, 0.5, -3.0, 17.0, 1e-310, 1e300,
                                 talweg::infinity, talweg::not_a_number});
}

class Author {
 public:
  Author(FuzzedDataProvider& bytes, Graph& graph, Index variables)
      : bytes_(bytes), graph_(graph), nodes_{graph.input(0, variables)} {
    for (Index k = between(bytes, 1, 16); k > 0; --k) nodes_.push_back(next());
  }

  NodeId last() const { return nodes_.back(); }
  NodeId any() { return nodes_[between(bytes_, 0, std::ssize(nodes_) - 1)]; }

  NodeId any(Index size) {
    const NodeId node = any();
    const Index has = graph_.size(node);
    return graph_.slice(graph_.repeat(node, 1, (size + has - 1) / has * has), 0, 1, size);
  }

 private:
  Index few() { return between(bytes_, 1, 4); }
  // The executor treats scalars, short arrays and arrays of several blocks apart.
  Index length() { return bytes_.PickValueInArray({1, 2, 3, 5, 8, 9, 40, 257, 600}); }

  NodeId next() {
    const bool elementwise = bytes_.ConsumeBool();
    const auto op = static_cast<Op>(
        elementwise ? between(bytes_, 0, elementwise_count - 1)
                    : between(bytes_, elementwise_count, std::ssize(trait::descriptions) - 1));
    const Index size = length(), p = few(), q = few();
    const bool flag = bytes_.ConsumeBool();
    if (elementwise) {
      NodeId operands[] = {no_node, no_node, no_node};
      for (int k = 0; k < operand_count(op); ++k) operands[k] = any(few() == 1 ? 1 : size);
      return graph_.apply(op, operands[0], operands[1], operands[2]);
    }
    switch (op) {
      case Op::number:
      case Op::input:
        return graph_.number(any_number(bytes_));
      case Op::constant: {
        std::vector<double> values(size, 1.5);
        for (Index i = 0; i < std::min(size, p); ++i) values[i] = any_number(bytes_);
        return graph_.constant(std::move(values));
      }
      case Op::assemble:
        return graph_.assemble({{any(size), 0, std::int32_t(p)}, {any(q), std::int32_t(q), -1}},
                               size * p + q);
      case Op::slice:
        return graph_.slice(any(size * p), flag ? size * p - 1 : 0, flag ? -p : p, size);
      case Op::repeat:
        return graph_.repeat(any(size), p, size * p * q);
      case Op::fold:
        return flag ? graph_.fold(any(size * p * q), p, size) : graph_.fold(any(size * p), size, p);
      case Op::gather:
        return graph_.gather(any(), any(size));
      case Op::scatter:
        return graph_.scatter(any(size), any(size), length());
      case Op::matmul: {
        const auto [rows, inner] = flag ? std::pair(size, p) : std::pair(p, size);
        return graph_.matmul(any(rows * inner), few() > 2, any(inner * q), few() > 2, rows, inner,
                             q);
      }
      case Op::argmax:
        return graph_.structural(op, p, any(size * p), no_node, size, flag);
      case Op::cumsum:
      case Op::argsort:
        return graph_.structural(op, size * p, any(size * p), no_node, size, flag);
      case Op::searchsorted:
        return graph_.structural(op, size, any(), any(size), 0, flag);
      case Op::solve:
        return graph_.structural(op, p * q, any(p * p), any(p * q), p, flag);
      default:
        return graph_.structural(op, op == Op::slogdet ? 2 : p * p + (op == Op::eigh ? p : 0),
                                 any(p * p), no_node, p);
    }
  }

  FuzzedDataProvider& bytes_;
  Graph& graph_;
  std::vector<NodeId> nodes_;
};

StoredRecording sound_kernel(FuzzedDataProvider& bytes) {
  Recording recording;
  Graph& graph = recording.graph;
  const Index variables = between(bytes, 1, 6);
  Author author(bytes, graph, variables);
  recording.input_sizes = {variables};
  recording.value = bytes.ConsumeBool() ? graph.sum(author.last()) : author.last();
  recording.shape = {graph.size(recording.value)};
  recording.guard = bytes.ConsumeBool() ? author.any(1) : graph.number(1);
  if (between(bytes, 0, 7) == 7) recording.derivative = author.any(recording.shape[0] * variables);
  return store(recording);
}

void damage(StoredRecording& stored, FuzzedDataProvider& bytes) {
  std::vector<Index*> entries{&stored.value, &stored.guard, &stored.derivative};
  for (auto* table : {&stored.nodes, &stored.parts, &stored.input_sizes, &stored.shape}) {
    for (Index& entry : *table) entries.push_back(&entry);
  }
  Index& entry = *entries[between(bytes, 0, std::ssize(entries) - 1)];
  const Index power = Index{1} << between(bytes, 0, 62);
  const Index small = between(bytes, -3, 40);
  const Index wrong = bytes.PickValueInArray({small, power, -power, power - 1 + power});
  switch (between(bytes, 0, 7)) {
    case 0: {  // Sizes that stay consistent get further.
      const Index old = entry;
      for (Index* other : entries) *other = *other == old ? wrong : *other;
      break;
    }
    case 1: {
      auto* table = bytes.PickValueInArray({&stored.nodes, &stored.parts, &stored.shape});
      table->resize(between(bytes, 0, std::ssize(*table)));
      break;
    }
    case 2:
      if (stored.operations.empty()) break;
      stored.operations[between(bytes, 0, std::ssize(stored.operations) - 1)] =
          bytes.PickValueInArray(trait::descriptions).name;
      break;
    default:
      entry = wrong;
  }
}

void evaluate(Recording recording, FuzzedDataProvider& bytes) {
  // A sound kernel may be as large as it likes; against damage to that effect there is a checksum.
  for (NodeId id = 0; id < recording.graph.count(); ++id) {
    if (recording.graph.size(id) > 20'000) return;
  }
  if (recording.input_sizes[0] > 40) return;
  const auto path = std::make_shared<Path>(std::move(recording));
  Evaluator evaluator(std::make_shared<Kernel>(std::vector{path}, nullptr), {});
  Vector x = Vector::LinSpaced(path->variables(), 0.3, 2), values(path->outputs()), vector;
  if (bytes.ConsumeBool()) x[0] = any_number(bytes);
  const Vector weights = Vector::Ones(path->outputs());
  Matrix matrix;
  double value;
  evaluator.values(x, values.data());
  evaluator.jacobian(x, values, matrix);
  evaluator.hessian(x, weights.data(), matrix);
  if (path->outputs() > 1) return;
  evaluator.gradient(x, value, vector);
  evaluator.hessian_product(x, x, vector);
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  FuzzedDataProvider bytes(data, size);
  const Index faults = between(bytes, 0, 3);
  StoredRecording stored = sound_kernel(bytes);
  for (Index k = 0; k < faults; ++k) damage(stored, bytes);
  try {
    evaluate(load(stored), bytes);
  } catch (const std::invalid_argument&) {
    if (faults == 0) throw;
  } catch (const TooLarge&) {
    if (faults == 0) throw;
  }
  return 0;
}
