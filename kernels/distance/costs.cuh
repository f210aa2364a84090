// The costs of a distance transform, which takes one pass along each axis.
//
// The first pass is scan.cu, and each later pass is envelope.cu. The last is followed by finish.cu.
//
// Costs are integers of BITS bits. If WEIGHTED, costs of 64 bits are doubles, whose bits order
// alike, and costs of 32 bits are Euclidean and have whole weights. No cost along a line overflows,
// so positions fit the same type, and so do the bytes between them.
//
// Python defines these constants, in gpumorph/backend/cuda/distance/transform.py:
//   WEIGHTED                          whether a step along the axis has a weight
//   METRIC                            one of the next three
//   EUCLIDEAN, CITYBLOCK, CHESSBOARD  the numbers of the metrics
#pragma once
#include "words.cuh"

using Cost = Key<BITS>;
using Index = Key<BITS>;
using Unsigned = Word<BITS>;

constexpr bool DOUBLES = WEIGHTED && BITS == 64;
constexpr bool WHOLE_WEIGHTS = WEIGHTED && BITS == 32;
constexpr i64 INFINITY_BITS = 0x7ff0000000000000;  // of a double
constexpr Cost NONE = DOUBLES ? Cost(INFINITY_BITS) : Cost(~Unsigned(0) >> 1);
