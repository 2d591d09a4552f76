// Shows that a struct which is passed by value arrives intact. Most other kernels rest on that.
// The twin is gpurpc/backends/cpu/twins/probe.py.
#include "sets.cuh"

STRUCT Probe {
    i64 integer;
    f64 real;
    Sets nested;
    Scratch<i64> scratch;
    const f64* reals;
};

PER_THREAD void echo_struct(i64 begin, i64 end, i64 before, Probe probe, f64 after,
                            f64* __restrict__ out) {
    FOR_THREAD_ITEMS(item) {
        i64* scratch = probe.scratch.of(thread_index());
        scratch[1] = probe.nested.of(item)[1];
        f64* row = out + 6 * item;
        row[0] = before;
        row[1] = probe.integer;
        row[2] = probe.real;
        row[3] = scratch[1];
        row[4] = probe.reals[item];
        row[5] = after;
    }
}
