// Runs a kernel. Each thread of a block is a fiber, which runs until it has to wait. Kernels are
// compiled for ThreadSanitizer but linked with this file, so every access calls a hook below.
#undef _FORTIFY_SOURCE  // it forbids a longjmp to another stack
#include <setjmp.h>
#include <ucontext.h>

#include <cstring>

#include "races.h"
#include "traffic.h"

namespace {

const int MOST_THREADS = 1024, STACK_BYTES = 1 << 16;

struct Fiber {
    jmp_buf jump;
    bool made;
    Wait wait;
    Word offered, received;  // a lane's value before a collective, and after it
    int from;
} fibers[MOST_THREADS];

char stacks[MOST_THREADS][STACK_BYTES];
jmp_buf scheduler;
Status status;
Launch* launch;
void (*body)(void**);
Word image, image_end;
unsigned block, thread, block_barriers, warp_barriers[MOST_THREADS / 32];
Races races;
Traffic traffic;

void wait_for(Wait wait) {
    fibers[thread].wait = wait;
    if (!_setjmp(fibers[thread].jump)) _longjmp(scheduler, 1);
}

void thread_main() {
    for (;;) {
        body(launch->arguments);
        wait_for(DONE);
    }
}

__attribute__((noinline)) void resume(unsigned next) {
    thread = next;
    if (_setjmp(scheduler)) return;
    if (fibers[thread].made) _longjmp(fibers[thread].jump, 1);
    static ucontext_t start;
    fibers[thread].made = true;
    getcontext(&start);
    start.uc_stack.ss_sp = stacks[thread];
    start.uc_stack.ss_size = STACK_BYTES;
    makecontext(&start, thread_main, 0);
    setcontext(&start);
}

void run_warp(unsigned first) {
    const unsigned lanes = std::min<unsigned>(launch->threads - first, 32);
    Fiber* warp = fibers + first;
    while (status == FINE) {
        for (unsigned step = 0; step < lanes && status == FINE; ++step) {
            const unsigned lane = launch->reverse ? lanes - 1 - step : step;
            if (warp[lane].wait == RUNNING) resume(first + lane);
        }
        traffic.converge(*launch);
        bool collective = false, alike = lanes == 32;
        Word votes = 0;
        for (unsigned lane = 0; lane < lanes; ++lane) {
            collective |= warp[lane].wait > BLOCK_BARRIER;
            alike &= warp[lane].wait == warp[0].wait;
            votes |= (warp[lane].offered & 1) << lane;
        }
        if (!collective || status != FINE) return;
        if (!alike) status = DIVERGED;
        warp_barriers[first / 32] += warp[0].wait == WARP_BARRIER;
        for (unsigned lane = 0; lane < lanes; ++lane) {
            warp[lane].received = warp[lane].wait == BALLOT ? votes : warp[warp[lane].from].offered;
            warp[lane].wait = RUNNING;
        }
    }
}

void run_block() {
    const unsigned threads = launch->threads, warps = (threads + 31) / 32;
    for (unsigned waiting = threads; waiting && status == FINE; ++block_barriers) {
        if (waiting < threads) status = DEADLOCK;
        for (unsigned each = 0; each < threads; ++each) fibers[each].wait = RUNNING;
        for (unsigned step = 0; step < warps; ++step) {
            run_warp(32 * (launch->reverse ? warps - 1 - step : step));
        }
        waiting = 0;
        for (unsigned each = 0; each < threads; ++each) waiting += fibers[each].wait == BLOCK_BARRIER;
    }
}

[[noreturn]] void stop(Status cause, unsigned place, unsigned other) {
    status = cause, launch->first_place = place, launch->second_place = other;
    _longjmp(scheduler, 1);
}

inline void watch(const void* pointer, Word size, Kind kind, void* caller) {
    const Word address = (Word)pointer;
    if (address - (Word)stacks[thread] < STACK_BYTES) return;
    const unsigned place = (Word)caller - image - 1;
    const bool is_shared = image <= address && address < image_end;
    if (!is_shared) {
        const Word *first = launch->ranges, *last = first + launch->range_count;
        const Word* end = std::upper_bound(first, last, address);
        if ((end - first) % 2 == 0 || address + size > *end) stop(OUTSIDE, place, place);
    }
    if (!launch->count_traffic) {
        const Access now{place, block, thread, block_barriers, warp_barriers[thread / 32]};
        if (const unsigned other = races.note(address, kind, now, is_shared)) stop(RACE, place, other);
    } else if (kind != WRITE && !is_shared) {
        traffic.note(*launch, place, thread % 32, address, size);
    }
}

}  // namespace

extern "C" {

#define CALLER __builtin_return_address(0)
#define HOOKS(size)                                                      \
    void __tsan_read##size(void* at) { watch(at, size, READ, CALLER); }  \
    void __tsan_write##size(void* at) { watch(at, size, WRITE, CALLER); }
HOOKS(1) HOOKS(2) HOOKS(4) HOOKS(8) HOOKS(16)
void __tsan_read_range(void* at, Word size) { watch(at, size, READ, CALLER); }
void __tsan_write_range(void* at, Word size) { watch(at, size, WRITE, CALLER); }
void __tsan_init() {}

unsigned emulated_index(Coordinate which) {
    return which == THREAD ? thread : which == BLOCK ? block : which == THREADS ? launch->threads : launch->blocks;
}

Word emulated_collective(Wait wait, unsigned mask, Word value, int lane) {
    if (mask != ~0u) status = PARTIAL_MASK;
    fibers[thread].offered = value, fibers[thread].from = lane;
    wait_for(wait);
    return fibers[thread].received;
}

Word emulated_atomic_read(void* target, int size) {
    watch(target, size, ATOMIC, CALLER);
    Word value = 0;
    std::memcpy(&value, target, size);
    return value;
}

void emulated_atomic_write(void* target, int size, Word value) { std::memcpy(target, &value, size); }

int emulated_launch(Launch* given, void (*kernel)(void**), const char* start, const char* end) {
    launch = given, body = kernel, image = (Word)start, image_end = (Word)end, status = FINE;
    races.start();
    for (unsigned step = 0; step < launch->blocks && status == FINE; ++step) {
        block = launch->reverse ? launch->blocks - 1 - step : step;
        run_block();
    }
    for (unsigned each = 0; each < launch->threads && status != FINE; ++each) fibers[each].made = false;
    return status;
}
}
