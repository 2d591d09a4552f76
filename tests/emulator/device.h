// Enough of CUDA for g++ to run the kernels. Each thread of a block is a fiber, which runs until
// it has to wait. A warp runs as far as it can before the next one starts, in either order, so a
// read that no barrier puts after its write sees the old value in one of the two orders.
#undef _FORTIFY_SOURCE  // it forbids a longjmp to another stack
#include <setjmp.h>
#include <ucontext.h>

#include <cstdlib>
#include <cstring>
#include <utility>

#define __global__
#define __device__
#define __shared__ static
#define __launch_bounds__(threads, blocks)

static struct { unsigned x; } threadIdx, blockIdx, blockDim, gridDim;

namespace emulator {

enum Wait { RUNNING, DONE, BLOCK, WARP, BALLOT, SHUFFLE };
enum Status { FINE, DEADLOCK, DIVERGED, PARTIAL_MASK };
const int MOST_THREADS = 1024, STACK_BYTES = 1 << 16;

struct Fiber {
    jmp_buf jump;
    bool made;
    Wait wait;
    unsigned long long offered, shared;  // a lane's value before a collective, and after it
};

static Fiber fibers[MOST_THREADS];
static jmp_buf scheduler;
static Status status;
static void (*body)(void**);
static void** arguments;

inline void wait_for(Wait wait) {
    fibers[threadIdx.x].wait = wait;
    if (!_setjmp(fibers[threadIdx.x].jump)) _longjmp(scheduler, 1);
}

inline void thread_main() {
    for (;;) {
        body(arguments);
        wait_for(DONE);
    }
}

__attribute__((noinline)) inline void resume(unsigned thread) {
    threadIdx.x = thread;
    if (_setjmp(scheduler)) return;
    if (fibers[thread].made) _longjmp(fibers[thread].jump, 1);
    static char stacks[MOST_THREADS][STACK_BYTES];
    static ucontext_t start;
    fibers[thread].made = true;
    getcontext(&start);
    start.uc_stack.ss_sp = stacks[thread];
    start.uc_stack.ss_size = STACK_BYTES;
    makecontext(&start, thread_main, 0);
    setcontext(&start);
}

inline void run_warp(unsigned first, bool reverse) {
    const unsigned lanes = blockDim.x - first < 32 ? blockDim.x - first : 32;
    Fiber* warp = fibers + first;
    while (status == FINE) {
        for (unsigned step = 0; step < lanes; ++step) {
            const unsigned lane = reverse ? lanes - 1 - step : step;
            if (warp[lane].wait == RUNNING) resume(first + lane);
        }
        bool collective = false, alike = lanes == 32;
        for (unsigned lane = 0; lane < lanes; ++lane) {
            collective |= warp[lane].wait > BLOCK;
            alike &= warp[lane].wait == warp[0].wait;
        }
        if (!collective) return;
        if (!alike) status = DIVERGED;
        for (unsigned lane = 0; lane < lanes; ++lane) {
            warp[lane].shared = warp[lane].offered;
            warp[lane].wait = RUNNING;
        }
    }
}

inline void run_block(bool reverse) {
    const unsigned warps = (blockDim.x + 31) / 32;
    for (unsigned waiting = blockDim.x; waiting && status == FINE;) {
        if (waiting < blockDim.x) status = DEADLOCK;
        for (unsigned thread = 0; thread < blockDim.x; ++thread) fibers[thread].wait = RUNNING;
        for (unsigned step = 0; step < warps; ++step) {
            run_warp(32 * (reverse ? warps - 1 - step : step), reverse);
        }
        waiting = 0;
        for (unsigned thread = 0; thread < blockDim.x; ++thread) {
            waiting += fibers[thread].wait == BLOCK;
        }
    }
}

template <class T>
const Fiber* exchange(Wait wait, unsigned mask, T value) {
    if (mask != ~0u) status = PARTIAL_MASK;
    std::memcpy(&fibers[threadIdx.x].offered, &value, sizeof value);
    wait_for(wait);
    return fibers + (threadIdx.x & ~31u);
}

// As on a device, each parameter is read from an address, with no check of its type.
template <class... Parameters, std::size_t... Index>
void call(void (*kernel)(Parameters...), void** given, std::index_sequence<Index...>) {
    kernel(*static_cast<Parameters*>(given[Index])...);
}

template <class... Parameters>
void call(void (*kernel)(Parameters...), void** given) {
    call(kernel, given, std::index_sequence_for<Parameters...>{});
}

inline int launch(void (*kernel)(void**), int blocks, int threads, void** given, int reverse) {
    body = kernel, arguments = given, status = FINE;
    gridDim.x = blocks, blockDim.x = threads;
    for (int step = 0; step < blocks && status == FINE; ++step) {
        blockIdx.x = reverse ? blocks - 1 - step : step;
        run_block(reverse);
    }
    for (int thread = 0; thread < threads && status != FINE; ++thread) fibers[thread].made = false;
    return status;
}

}  // namespace emulator

#define EMULATE(kernel)                                                                  \
    extern "C" int launch_##kernel(int blocks, int threads, void** given, int reverse) { \
        const auto body = [](void** own) { emulator::call(kernel, own); };               \
        return emulator::launch(body, blocks, threads, given, reverse);                  \
    }

inline void __syncthreads() { emulator::wait_for(emulator::BLOCK); }
inline void __syncwarp() { emulator::wait_for(emulator::WARP); }

inline unsigned __ballot_sync(unsigned mask, bool vote) {
    const auto* warp = emulator::exchange(emulator::BALLOT, mask, (unsigned long long)vote);
    unsigned votes = 0;
    for (int lane = 0; lane < 32; ++lane) votes |= (unsigned)warp[lane].shared << lane;
    return votes;
}
inline bool __any_sync(unsigned mask, bool vote) { return __ballot_sync(mask, vote) != 0; }

template <class T>
T __shfl_sync(unsigned mask, T value, int lane) {
    const auto* warp = emulator::exchange(emulator::SHUFFLE, mask, value);
    std::memcpy(&value, &warp[lane & 31].shared, sizeof value);
    return value;
}
template <class T>
T __shfl_up_sync(unsigned mask, T value, unsigned distance) {
    const unsigned lane = threadIdx.x & 31;
    return __shfl_sync(mask, value, lane < distance ? lane : lane - distance);
}

inline unsigned long long atomicAdd(unsigned long long* target, unsigned long long amount) {
    return (*target += amount) - amount;
}
inline int __popc(unsigned word) { return __builtin_popcount(word); }
inline int __popcll(unsigned long long word) { return __builtin_popcountll(word); }
inline int __ffsll(long long word) { return __builtin_ffsll(word); }
inline double __longlong_as_double(long long bits) {
    double value;
    std::memcpy(&value, &bits, sizeof value);
    return value;
}
