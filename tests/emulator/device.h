// Enough of CUDA for g++ to compile the kernels. runtime.cpp runs them, and watches their memory.
#include <utility>

#include "runtime.h"

#define __global__
#define __device__
#define __shared__ static
#define __launch_bounds__(threads, blocks)

struct alignas(8) int2 { int x, y; };
struct Index { unsigned x; };
#define threadIdx Index{emulated_index(THREAD)}
#define blockIdx Index{emulated_index(BLOCK)}
#define blockDim Index{emulated_index(THREADS)}
#define gridDim Index{emulated_index(BLOCKS)}

#define BUILT_IN __attribute__((always_inline)) inline

template <class To, class From>
BUILT_IN To same_bits(From value) {
    union { Word word; From from; To to; } both{0};
    both.from = value;
    return both.to;
}

BUILT_IN void __syncthreads() { emulated_collective(BLOCK_BARRIER, ~0u, 0, 0); }
BUILT_IN void __syncwarp() { emulated_collective(WARP_BARRIER, ~0u, 0, 0); }
BUILT_IN unsigned __ballot_sync(unsigned mask, bool vote) {
    return emulated_collective(BALLOT, mask, vote, 0);
}
BUILT_IN bool __any_sync(unsigned mask, bool vote) { return __ballot_sync(mask, vote) != 0; }

template <class T>
BUILT_IN T __shfl_sync(unsigned mask, T value, int lane) {
    return same_bits<T>(emulated_collective(SHUFFLE, mask, same_bits<Word>(value), lane & 31));
}
template <class T>
BUILT_IN T __shfl_up_sync(unsigned mask, T value, unsigned distance) {
    const unsigned lane = threadIdx.x & 31;
    return __shfl_sync(mask, value, lane < distance ? lane : lane - distance);
}
template <class T>
BUILT_IN T __shfl_xor_sync(unsigned mask, T value, int flipped) {
    return __shfl_sync(mask, value, threadIdx.x ^ flipped);
}

// Only for types that CUDA has them for. The runtime sees one atomic access, and nothing else.
#define ATOMIC(name, T, result, ...)                                                 \
    BUILT_IN T name(T* target, ##__VA_ARGS__, T value) {                             \
        const T old = emulated_atomic_read(target, sizeof(T));                       \
        emulated_atomic_write(target, sizeof(T), result);                            \
        return old;                                                                  \
    }
#define ATOMICS(T)                                    \
    ATOMIC(atomicAdd, T, (Word)old + (Word)value)     \
    ATOMIC(atomicOr, T, old | value)                  \
    ATOMIC(atomicExch, T, value)                      \
    ATOMIC(atomicMin, T, value < old ? value : old)   \
    ATOMIC(atomicMax, T, value > old ? value : old)   \
    ATOMIC(atomicCAS, T, old == expected ? value : old, T expected)
ATOMICS(int)
ATOMICS(unsigned)
ATOMICS(Word)

BUILT_IN int __popc(unsigned word) { return __builtin_popcount(word); }
BUILT_IN int __popcll(Word word) { return __builtin_popcountll(word); }
BUILT_IN int __clz(int word) { return word ? __builtin_clz(word) : 32; }
BUILT_IN int __ffsll(long long word) { return __builtin_ffsll(word); }
BUILT_IN double __longlong_as_double(long long bits) { return same_bits<double>(bits); }
BUILT_IN long long __double_as_longlong(double value) { return same_bits<long long>(value); }

// As on a device, each parameter is read from an address, with no check of its type.
template <class... Parameters, std::size_t... At>
__attribute__((no_sanitize_thread)) void call(void (*kernel)(Parameters...), void** given,
                                              std::index_sequence<At...>) {
    kernel(*static_cast<Parameters*>(given[At])...);
}

template <class... Parameters>
void call(void (*kernel)(Parameters...), void** given) {
    call(kernel, given, std::index_sequence_for<Parameters...>{});
}

// The linker's bounds of this library, in which the shared memory lies.
extern "C" __attribute__((visibility("hidden"))) char __ehdr_start[], _end[];

#define EMULATE(kernel)                                                                \
    extern "C" int launch_##kernel(Launch* launch) {                                   \
        return emulated_launch(launch, [](void** own) { call(kernel, own); }, __ehdr_start, _end); \
    }
