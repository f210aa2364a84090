// One pass of thinning in a plane, as a Boolean formula of a word's eight neighbours.
#include "skeletons/rows.cuh"

// A bit for each code, as `tables` in gpumorph/planning/skeletons/step.py has them.
constexpr u64 TABLES[4][4] = {
    {0x5150000050504000, 0x5151000051510000, 0x0000000000000000, 0x1313000313130002},
    {0x00000000f000e0a0, 0x000000aa0000a0aa, 0x00000000a000a0a8, 0x000000ab0000a0aa},
    {0xd1500000d050f0e8, 0x5100000001010002, 0x0000000080008088, 0x1101000b00000008},
    {0x510100004010c000, 0x0101000b00010002, 0x00000000000080aa, 0x030b008b0001808a}};

using Pixels = Word<BITS>;

// The formula of so many neighbours for the codes from FIRST on. Equal parts are worked out once.
template <int PASS, int FIRST, int COUNT>
__device__ __forceinline__ Pixels goes(const Pixels (&around)[8]) {
  if constexpr (COUNT == 0) {
    constexpr Pixels all = -Pixels(TABLES[PASS][FIRST / 64] >> FIRST % 64 & 1);
    return all;
  } else {
    const Pixels off = goes<PASS, FIRST, COUNT - 1>(around);
    const Pixels on = goes<PASS, FIRST + (1 << (COUNT - 1)), COUNT - 1>(around);
    return off ^ ((off ^ on) & around[COUNT - 1]);
  }
}

// A round's first pass clears the other round's flag in `changed`.
extern "C" __global__ void __launch_bounds__(BLOCK, 4)
    thin_plane(const Pixels* source, Pixels* target, int* changed, int turn, int pass, Rows rows) {
  if (global_thread() == 0 && pass % 2 == 0) changed[1 - turn] = 0;
  if (global_thread() >= rows.words) return;
  const Pixels own = source[global_thread()];
  Pixels going = 0;
  if (own) {
    const Place place(rows);
    const u64 up = place.beside(source, rows, 0, -1), middle = place.beside(source, rows, 0, 0),
              down = place.beside(source, rows, 0, 1);
    const Pixels around[8] = {u32(middle >> 2), u32(up >> 2), u32(up >> 1),   u32(up),
                              u32(middle),      u32(down),    u32(down >> 1), u32(down >> 2)};
    going = own & (pass == 0   ? goes<0, 0, 8>(around)
                   : pass == 1 ? goes<1, 0, 8>(around)
                   : pass == 2 ? goes<2, 0, 8>(around)
                               : goes<3, 0, 8>(around));
  }
  target[global_thread()] = own ^ going;
  if (going && !peek(changed + turn)) poke(changed + turn, 1);
}
