// The load on each arc under failures. The twin is gpurpc/backends/cpu/twins/oracle/loads.py.
//
// A thread takes one target under one failure set. The threads of a warp take consecutive sets for
// one target, so they read the same rows of `Flows`.
#include "../sets.cuh"

#define NO_PATH (1ll << 62)
#define LOST 1  // in `arcs_left`

STRUCT TrafficGraph {
    i64 n, m, directions;
    const i32* ends;
    const i64* lengths;
    const u8* is_terminal;
    const i32* leaving_starts;
    const i32* leaving;
    const i32* entering_starts;
    const i32* entering;
};

STRUCT Flows {
    i64 rows;
    const i32* targets;
    i64* distances;
    i64* volumes;
    i64* shares;
    i32* order;
    i32* places;
    i32* tight_starts;
    i32* tight;
};

STRUCT ReroutingScratch {
    Scratch<u8> down;
    Scratch<i32> arcs_left;
    Scratch<i64> changes;
    Scratch<u64> waiting;
    Scratch<i32> heap_places;
    Scratch<i64> lengths;
    Scratch<i32> nodes;
};

__device__ inline void add_load(i64* load, i64 more) { atomicAdd((u64*)load, (u64)more); }

__device__ inline i64 share_of(i64 volume, i32 arcs) {
    return arcs == 1 ? volume : (volume + arcs - 1) / arcs;
}

// One thread's binary heap. `places` has each node's position plus 1, or 0 if it is not in it.
struct ThreadHeap {
    i64* keys;
    i32* nodes;
    i32* places;
    i32 size;

    __device__ void put(i32 position, i32 node, i64 key) {
        keys[position] = key;
        nodes[position] = node;
        places[node] = position + 1;
    }

    // Inserts a node, or lowers its key.
    __device__ void push(i32 node, i64 key) {
        i32 hole = places[node] ? places[node] - 1 : size++;
        while (hole) {
            const i32 parent = (hole - 1) >> 1;
            if (keys[parent] <= key) break;
            put(hole, nodes[parent], keys[parent]);
            hole = parent;
        }
        put(hole, node, key);
    }

    __device__ i32 pop() {
        const i32 first = nodes[0];
        size--;
        const i64 key = keys[size];
        const i32 last = nodes[size];
        i32 hole = 0;
        for (i32 child = 1; child < size; child = 2 * child + 1) {
            child += keys[child + 1] < keys[child];  // at `size` lies the key being placed
            if (key <= keys[child]) break;
            put(hole, nodes[child], keys[child]);
            hole = child;
        }
        put(hole, last, key);
        places[first] = 0;
        return first;
    }
};

// One row of `Flows`: the traffic to one target.
struct Flow {
    const TrafficGraph& graph;
    const i32 target;
    i64* const distances;
    i64* const volumes;
    i64* const shares;
    i32* const order;
    i32* const places;
    i32* const tight_starts;
    i32* const tight;

    __device__ Flow(const TrafficGraph& graph, const Flows& flows, i64 row)
        : graph(graph),
          target(flows.targets[row]),
          distances(flows.distances + row * graph.n),
          volumes(flows.volumes + row * graph.n),
          shares(flows.shares + row * graph.n),
          order(flows.order + row * graph.n),
          places(flows.places + row * graph.n),
          tight_starts(flows.tight_starts + row * (graph.n + 1)),
          tight(flows.tight + row * graph.m) {}

    __device__ i32 tail_of(i32 arc) const { return graph.ends[arc]; }
    __device__ i32 head_of(i32 arc) const { return graph.ends[arc ^ 1]; }
    __device__ i64 length_of(i32 arc) const { return graph.lengths[arc >> 1]; }
    __device__ bool may_enter(i32 node) const { return !graph.is_terminal[node] || node == target; }

    __device__ bool is_tight(i32 arc) const {
        const i32 head = head_of(arc);
        return distances[tail_of(arc)] == distances[head] + length_of(arc) && may_enter(head);
    }

    // Returns the first place that has a node.
    __device__ i32 search_to_target(ThreadHeap heap) {
        for (i32 node = 0; node < graph.n; node++) distances[node] = NO_PATH;
        distances[target] = 0;
        heap.push(target, 0);
        i32 place = graph.n;
        while (heap.size) {
            const i32 node = heap.pop();
            order[--place] = node;
            places[node] = place;
            if (!may_enter(node)) continue;
            for (i32 index = graph.entering_starts[node]; index < graph.entering_starts[node + 1]; index++) {
                const i32 arc = graph.entering[index];
                const i64 length = distances[node] + length_of(arc);
                if (length < distances[tail_of(arc)]) {
                    distances[tail_of(arc)] = length;
                    heap.push(tail_of(arc), length);
                }
            }
        }
        return place;
    }

    __device__ void list_tight_arcs() {
        i32 count = 0;
        for (i32 node = 0; node < graph.n; node++) {
            tight_starts[node] = count;
            for (i32 index = graph.leaving_starts[node]; index < graph.leaving_starts[node + 1]; index++) {
                if (is_tight(graph.leaving[index])) tight[count++] = graph.leaving[index];
            }
        }
        tight_starts[graph.n] = count;
    }

    __device__ bool carried_traffic(const i32* failed, i32 count) const {
        for (i32 slot = 0; slot < count; slot++) {
            const i32 element = failed[slot];
            if (element >= graph.m) {
                if (volumes[element - graph.m]) return true;
                continue;
            }
            for (i32 arc = 2 * element; arc < 2 * element + graph.directions; arc++) {
                if (is_tight(arc) && volumes[tail_of(arc)]) return true;
            }
        }
        return false;
    }
};

__device__ inline ThreadHeap heap_in(const ReroutingScratch& scratch, i64 n) {
    const i64 worker = thread_index();
    return {scratch.lengths.of(worker) + n, scratch.nodes.of(worker) + 3 * n, scratch.heap_places.of(worker), 0};
}

PER_THREAD void route_demands(i64 begin, i64 end, TrafficGraph graph, Flows flows,
                              ReroutingScratch scratch, i64* loads) {
    FOR_THREAD_ITEMS(row) {
        Flow flow(graph, flows, row);
        const i32 first_place = flow.search_to_target(heap_in(scratch, graph.n));
        flow.list_tight_arcs();
        i64 cut_off = 0;
        for (i32 node = 0; node < graph.n; node++) {
            flow.shares[node] = 0;
            if (flow.distances[node] == NO_PATH) {
                cut_off += flow.volumes[node];
                flow.volumes[node] = 0;
            }
        }
        add_load(loads + 2 * graph.m, cut_off);
        for (i32 place = first_place; place < graph.n - 1; place++) {  // the last is the target
            const i32 node = flow.order[place];
            const i32 start = flow.tight_starts[node];
            const i32 stop = flow.tight_starts[node + 1];
            const i64 share = share_of(flow.volumes[node], stop - start);
            flow.shares[node] = share;
            for (i32 index = start; index < stop; index++) {
                flow.volumes[flow.head_of(flow.tight[index])] += share;
                add_load(loads + flow.tight[index], share);
            }
        }
    }
}

// The steps of one item of `reroute_demands`.
struct Rerouting {
    const TrafficGraph& graph;
    const Flow& flow;
    i64* const loads;
    u8* const down;
    i32* const arcs_left;
    i64* const changes;
    u64* const waiting;
    i64* const new_distances;
    i32* const touched;  // the lost nodes follow after n, and those with a new path after 2n
    i32 touched_count = 0;
    i32 lost_count = 0;

    __device__ Rerouting(const Flow& flow, const ReroutingScratch& scratch, i64* loads)
        : graph(flow.graph),
          flow(flow),
          loads(loads),
          down(scratch.down.of(thread_index())),
          arcs_left(scratch.arcs_left.of(thread_index())),
          changes(scratch.changes.of(thread_index())),
          waiting(scratch.waiting.of(thread_index())),
          new_distances(scratch.lengths.of(thread_index())),
          touched(scratch.nodes.of(thread_index())) {}

    __device__ i32* lost() const { return touched + graph.n; }
    __device__ i32* found() const { return touched + 2 * graph.n; }

    __device__ void take_arcs(i32 node, i32 arcs) {
        i32 left = arcs_left[node];
        if (left == LOST) return;
        if (!left) {
            left = LOST + flow.tight_starts[node + 1] - flow.tight_starts[node];
            touched[touched_count++] = node;
        }
        arcs_left[node] = larger(left - arcs, LOST);
        if (arcs_left[node] == LOST) lost()[lost_count++] = node;
    }

    __device__ void find_lost(const i32* failed, i32 count) {
        for (i32 slot = 0; slot < count; slot++) {
            const i32 element = failed[slot];
            if (element >= graph.m) {
                if (flow.distances[element - graph.m] < NO_PATH) take_arcs(element - graph.m, graph.m);
                continue;
            }
            for (i32 arc = 2 * element; arc < 2 * element + graph.directions; arc++) {
                if (flow.is_tight(arc)) take_arcs(flow.tail_of(arc), 1);
            }
        }
        for (i32 done = 0; done < lost_count; done++) {
            const i32 node = lost()[done];
            for (i32 index = graph.entering_starts[node]; index < graph.entering_starts[node + 1]; index++) {
                const i32 arc = graph.entering[index];
                if (flow.is_tight(arc) && !down[arc >> 1]) take_arcs(flow.tail_of(arc), 1);
            }
        }
    }

    __device__ void wait(i32 node) {
        const i32 place = flow.places[node];
        waiting[place >> 6] |= 1ull << (place & 63);
    }

    __device__ void send(i32 arc, i64 more) {
        add_load(loads + arc, more);
        changes[flow.head_of(arc)] += more;
        wait(flow.head_of(arc));
    }

    __device__ void withdraw() {
        for (i32 entry = 0; entry < touched_count; entry++) {
            const i32 node = touched[entry];
            wait(node);
            if (!flow.shares[node]) continue;
            for (i32 index = flow.tight_starts[node]; index < flow.tight_starts[node + 1]; index++) {
                send(flow.tight[index], -flow.shares[node]);
            }
        }
    }

    __device__ i64 way_by(i32 arc) const {
        const i32 head = flow.head_of(arc);
        if (down[arc >> 1] || !flow.may_enter(head)) return NO_PATH;
        return (arcs_left[head] == LOST ? new_distances : flow.distances)[head] + flow.length_of(arc);
    }

    // Returns how many of the lost nodes have a new path.
    __device__ i32 search_lost(ThreadHeap heap) {
        for (i32 entry = 0; entry < lost_count; entry++) new_distances[lost()[entry]] = NO_PATH;
        for (i32 entry = 0; entry < lost_count; entry++) {
            const i32 node = lost()[entry];
            if (down[graph.m + node]) continue;
            i64 best = NO_PATH;
            for (i32 index = graph.leaving_starts[node]; index < graph.leaving_starts[node + 1]; index++) {
                const i32 arc = graph.leaving[index];
                if (arcs_left[flow.head_of(arc)] != LOST) best = smaller(best, way_by(arc));
            }
            if (best < NO_PATH) {
                new_distances[node] = best;
                heap.push(node, best);
            }
        }
        i32 count = 0;
        while (heap.size) {
            const i32 node = heap.pop();
            found()[count++] = node;
            if (!flow.may_enter(node)) continue;
            for (i32 index = graph.entering_starts[node]; index < graph.entering_starts[node + 1]; index++) {
                const i32 arc = graph.entering[index];
                const i32 tail = flow.tail_of(arc);
                const i64 length = new_distances[node] + flow.length_of(arc);
                if (arcs_left[tail] != LOST || length >= new_distances[tail]) continue;
                if (!down[arc >> 1] && !down[graph.m + tail]) {
                    new_distances[tail] = length;
                    heap.push(tail, length);
                }
            }
        }
        return count;
    }

    __device__ void send_from_lost(i32 count) {
        for (i32 entry = count - 1; entry >= 0; entry--) {
            const i32 node = found()[entry];
            const i64 volume = flow.volumes[node] + changes[node];
            if (!volume) continue;
            const i32 start = graph.leaving_starts[node];
            const i32 stop = graph.leaving_starts[node + 1];
            i32 arcs = 0;
            for (i32 index = start; index < stop; index++) {
                arcs += way_by(graph.leaving[index]) == new_distances[node];
            }
            const i64 share = share_of(volume, arcs);
            for (i32 index = start; index < stop; index++) {
                if (way_by(graph.leaving[index]) == new_distances[node]) send(graph.leaving[index], share);
            }
        }
    }

    __device__ void pass_on(i32 node) {
        const i64 volume = flow.volumes[node] + changes[node];
        const i32 start = flow.tight_starts[node];
        const i32 stop = flow.tight_starts[node + 1];
        if (arcs_left[node]) {  // it has withdrawn all that it sent
            const i64 share = share_of(volume, arcs_left[node] - LOST);
            for (i32 index = start; index < stop; index++) {
                const i32 arc = flow.tight[index];
                if (!down[arc >> 1] && arcs_left[flow.head_of(arc)] != LOST) send(arc, share);
            }
        } else if (start < stop && changes[node]) {
            const i64 more = share_of(volume, stop - start) - flow.shares[node];
            for (i32 index = start; index < stop; index++) send(flow.tight[index], more);
        }
    }

    __device__ void sweep() {
        i64 cut_off = 0;
        for (i32 word = 0; word <= graph.n / 64; word++) {
            while (const u64 bits = waiting[word]) {
                waiting[word] = bits & (bits - 1);
                const i32 node = flow.order[64 * word + lowest_bit(bits)];
                if (arcs_left[node] != LOST) {
                    pass_on(node);
                } else if (new_distances[node] == NO_PATH) {  // all that it holds now is its own demand
                    cut_off += flow.volumes[node] + changes[node];
                }
                changes[node] = 0;
            }
        }
        if (cut_off) add_load(loads + 2 * graph.m, cut_off);
    }
};

PER_THREAD void reroute_demands(i64 begin, i64 end, TrafficGraph graph, Flows flows, Sets sets,
                                i64 set_count, ReroutingScratch scratch, i64* changes) {
    FOR_THREAD_ITEMS(item) {
        const i64 number = item % set_count;
        const Flow flow(graph, flows, item / set_count);
        const i32* failed = sets.ids + number * sets.width;
        i32 count = 0;
        while (count < sets.width && failed[count] >= 0) count++;
        if (!flow.carried_traffic(failed, count)) continue;
        Rerouting steps(flow, scratch, changes + number * (2 * graph.m + 1));
        for (i32 slot = 0; slot < count; slot++) steps.down[failed[slot]] = 1;
        steps.find_lost(failed, count);
        steps.withdraw();
        steps.send_from_lost(steps.search_lost(heap_in(scratch, graph.n)));
        steps.sweep();
        for (i32 entry = 0; entry < steps.touched_count; entry++) steps.arcs_left[steps.touched[entry]] = 0;
        for (i32 slot = 0; slot < count; slot++) steps.down[failed[slot]] = 0;
    }
}

PER_THREAD void keep_largest_changes(i64 begin, i64 end, const i64* __restrict__ changes, i64 set_count,
                                     i64 width, i64 first_number, i64* __restrict__ largest) {
    FOR_THREAD_ITEMS(column) {
        i64 best = largest[column];
        i64 cause = -1;
        for (i64 number = 0; number < set_count; number++) {
            if (changes[number * width + column] > best) {
                best = changes[number * width + column];
                cause = number;
            }
        }
        if (cause >= 0) {
            largest[column] = best;
            largest[width + column] = first_number + cause;
            largest[2 * width + column] = changes[cause * width + width - 1];
        }
    }
}
