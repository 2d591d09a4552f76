// Types, launch shapes and bit operations for all kernels. NVRTC has no standard headers.
//
// A kernel works on the items begin..end-1 and has the parameters of the numba function of the
// same name, whose docstring is its specification. The launcher reads each signature from this
// folder, so keep to the types below and start each kernel with one of the three shapes.
#pragma once

typedef unsigned char u8;
typedef unsigned short u16;
typedef int i32;
typedef unsigned int u32;
typedef long long i64;
typedef unsigned long long u64;
typedef float f32;
typedef double f64;

// Without the second bound, ptxas spills registers in order to fit more blocks.
#define PER_THREAD extern "C" __global__ __launch_bounds__(128, 1)  // one thread takes an item
#define PER_WARP extern "C" __global__ __launch_bounds__(128, 1)    // one warp takes an item
#define PER_BLOCK extern "C" __global__ __launch_bounds__(256, 1)   // one block takes an item

// A value that a kernel takes whole. Its twin in gpurpc/backends/structs.py describes it.
#define STRUCT struct
#ifdef __CUDACC_RTC__
#define OFFSET_OF(type, field) ((u64)__INTADDR__(&((type*)0)->field))
#else
#define OFFSET_OF(type, field) __builtin_offsetof(type, field)
#endif

// Memory of which each worker has its own part.
template <class T>
struct Scratch {
    T* base;
    i64 size;

    __device__ T* of(i64 worker) const { return base + worker * size; }
};

#define LOW 0xffffffffull  // the lower half of a word
#define FULL_WARP 0xffffffffu
#define FOR_THREAD_ITEMS(item) \
    for (i64 item = begin + thread_index(); item < end; item += thread_total())
#define FOR_WARP_ITEMS(item) \
    for (i64 item = begin + warp_index(); item < end; item += thread_total() >> 5)
#define FOR_BLOCK_ITEMS(item) for (i64 item = begin + blockIdx.x; item < end; item += gridDim.x)
#define FOR_LANES(index, count) for (i64 index = lane_index(); index < (count); index += 32)
#define FOR_LANES_IN(index, first, stop) for (i64 index = (first) + lane_index(); index < (stop); index += 32)

__device__ inline i64 thread_index() { return (i64)blockIdx.x * blockDim.x + threadIdx.x; }
__device__ inline i64 thread_total() { return (i64)gridDim.x * blockDim.x; }
__device__ inline i64 warp_index() { return thread_index() >> 5; }
__device__ inline int lane_index() { return threadIdx.x & 31; }

template <class T>
__device__ inline T smaller(T a, T b) { return b < a ? b : a; }
template <class T>
__device__ inline T larger(T a, T b) { return b > a ? b : a; }

__device__ inline f64 unreachable() { return __longlong_as_double(0x7ff0000000000000ll); }
__device__ inline int lowest_bit(u64 word) { return __ffsll((i64)word) - 1; }
__device__ inline u64 low_bits(i64 count) { return count >= 64 ? ~0ull : (1ull << count) - 1; }
__device__ inline u64 bit_at(const u64* row, i64 position) {
    return (row[position >> 6] >> (position & 63)) & 1;
}

// The 64 bits from `position` on. Every row has a spare last word.
__device__ inline u64 bits_from(const u64* row, i64 position) {
    const int shift = position & 63;
    const u64 low = row[position >> 6] >> shift;
    return shift ? low | row[(position >> 6) + 1] << (64 - shift) : low;
}

// The SplitMix64 finalizer.
__device__ inline u64 mix(u64 x) {
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ull;
    x = (x ^ (x >> 27)) * 0x94D049BB133111EBull;
    return x ^ (x >> 31);
}
