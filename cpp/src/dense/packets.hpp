// Vector registers, for the files that are built per instruction set.
#pragma once

#include <Eigen/Core>

// Arrays of accumulators stay in registers only if the loops over them are unrolled.
#ifdef __GNUC__
#define TALWEG_UNROLLED _Pragma("GCC unroll 8")
#else
#define TALWEG_UNROLLED
#endif

namespace talweg::TALWEG_ISA {

using Eigen::Index;
using namespace Eigen::internal;
using Packet = packet_traits<double>::type;

constexpr Index lanes = packet_traits<double>::size;

// GCC warns that a register type loses its aliasing attribute in a template, where none is needed.
#ifdef __GNUC__
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wignored-attributes"
#endif
using PacketSquare = PacketBlock<Packet, lanes>;
#ifdef __GNUC__
#pragma GCC diagnostic pop
#endif

inline Packet load(const double* from) { return ploadu<Packet>(from); }
inline Packet filled(double value) { return pset1<Packet>(value); }

}  // namespace talweg::TALWEG_ISA
