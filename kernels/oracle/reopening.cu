// What reopening some closed edges would save. Most searches meet a few nodes, so a thread runs one.
// The twin is gpurpc/backends/cpu/twins/oracle/reopening.py.
#include "../paths/heap.cuh"
#include "../paths/repair.cuh"

STRUCT Flooded {
    i64 rows;
    f64 cut_off_cost;
    const i32* roots;
    const u8* down;
    const f64* usual;
    const f64* distances;
    const f64* volumes;
};

PER_THREAD void reopening_gains(i64 begin, i64 end, Csr csr, Flooded flood, const i64* starts,
                                const i32* edges, SearchScratch work, f64* out) {
    const i64 n = csr.n;
    const i64 worker = thread_index();
    u8* is_reopened = work.down.of(worker);
    i32* places = work.places.of(worker);
    f64* distance = work.reals.of(worker);
    i32* met = work.ints.of(worker);
    const Heap heap{distance + n, met + n, places};
    FOR_THREAD_ITEMS(item) {
        const i64 bundle = item / flood.rows;
        const i64 row = item % flood.rows;
        const f64* old = flood.distances + row * n;
        int size = 0;
        int count = 0;
        for (i64 place = starts[bundle]; place < starts[bundle + 1]; ++place) {
            is_reopened[edges[place]] = 1;
            for (int side = 0; side < (csr.back ? 1 : 2); ++side) {
                const i32 tail = csr.ends[2 * (i64)edges[place] + side];
                if (old[tail] == unreachable() || places[tail]) continue;
                met[count++] = tail;
                distance[tail] = old[tail];
                size = heap.push(size, tail, old[tail]);
            }
        }
        f64 gain = 0;
        while (size) {
            const i32 node = heap.pop(--size);
            const f64 reached = distance[node];
            f64 felt = old[node];
            if (felt == unreachable()) felt = flood.usual[row * n + node] + flood.cut_off_cost;
            gain += flood.volumes[row * n + node] * (felt - reached);
            if (!csr.passes_on(node, flood.roots[row])) continue;
            for (int arc = csr.offsets[node]; arc < csr.offsets[node + 1]; ++arc) {
                const int2 to = csr.arc(arc);
                const f64 length = reached + csr.lengths[arc];
                if (length >= (places[to.x] ? distance[to.x] : old[to.x])) continue;
                if (flood.down[csr.m + to.x] || (flood.down[to.y] && !is_reopened[to.y])) continue;
                if (!places[to.x]) met[count++] = to.x;
                distance[to.x] = length;
                size = heap.push(size, to.x, length);
            }
        }
        out[item] = gain;
        for (int index = 0; index < count; ++index) places[met[index]] = 0;
        for (i64 place = starts[bundle]; place < starts[bundle + 1]; ++place) is_reopened[edges[place]] = 0;
    }
}
