#include "chain_builder.hpp"

namespace talweg::kernel {
namespace {

// The last row that fits wins. An operation with no row for a held second operand is commutative.
std::optional<Link::Code> binary_link(Op op, bool held_second, bool other_is_array) {
  std::optional<Link::Code> code;
#define TALWEG_LINK(name, operation, second)                          \
  if (op == Op::operation && (!second || held_second)) {              \
    code = other_is_array ? Link::name##_array : Link::name##_number; \
  }
  TALWEG_BINARY_LINKS(TALWEG_LINK)
#undef TALWEG_LINK
  return code;
}

}  // namespace

bool ChainBuilder::append(NodeId id, const Node& node, Operand a, Operand b, Address out) {
  const bool reduces = node.op == Op::fold && node.size == 1;
  const bool swapped = b.is_array && (!a.is_array || b.id == held_);
  if (swapped) std::swap(a, b);

  std::optional<Link::Code> code = binary_link(node.op, swapped, b.is_array);
  if (node.op == Op::negative) code = Link::negative;
  if (node.op == Op::square) code = Link::square;
  if (node.op == Op::exp) code = Link::exp;
  if (reduces) {
    code = b.id == no_node   ? Link::sum
           : b.id == a.id    ? Link::sum_of_squares
           : node.first_flag ? Link::strong_dot
                             : Link::dot;
  }
  if (!code || !a.is_array) {
    held_ = no_node;
    return false;
  }

  hold(a, b.id == a.id && !reduces);
  links_.push_back({*code, b.address, out, b.is_array ? -1 : 0});
  if (reduces) return true;
  held_ = id;
  store_ = links_.size();
  links_.push_back({Link::store, out});
  return true;
}

void ChainBuilder::hold(const Operand& operand, bool read_again) {
  if (operand.id != held_) {
    links_.push_back({Link::load, operand.address});
    held_ = operand.id;
    store_.reset();
  } else if (store_ && operand.expires && !read_again) {
    links_.erase(links_.begin() + static_cast<std::ptrdiff_t>(*store_));
    store_.reset();
  }
}

}  // namespace talweg::kernel
