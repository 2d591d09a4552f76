// Dropping the pairs that others imply, through hash tables that all threads fill at once.
// The twin is gpurpc/backends/cpu/twins/construction/pruning.py.
#include "../paths/core.cuh"
#include "../warp.cuh"

enum { COUNT, INSERT, MARK };

__device__ inline i64 home(const i32* values, i64 count, i64 slots) {
    u64 code = count;
    for (i64 index = 0; index < count; ++index) code += mix(values[index] + 2);
    return (code >> 32) * slots >> 32;
}

// What a slot holds. An empty one first gets `item`, unless that is -1.
__device__ inline i32 held(i32* slot, i32 item) {
    const i32 found = item < 0 ? *slot : atomicCAS(slot, -1, item);
    return found < 0 ? item : found;
}

PER_THREAD void link_paths(i64 begin, i64 end, Pairs pairs, i64 step, i32* table, i64 slots,
                           i32* __restrict__ links) {
    FOR_THREAD_ITEMS(item) {
        const i64 length = pairs.starts[item + 1] - pairs.starts[item] - step;
        for (int side = step > 0; side < (step ? 3 : 1); ++side) {
            const i32* path = pairs.paths + pairs.starts[item] + step * (side == 2);
            i32 found = -1;
            for (i64 slot = home(path, length, slots); length >= 0; slot = (slot + 1) % slots) {
                found = held(table + slot, step ? -1 : item);
                if (found < 0) break;
                const i32* other = pairs.paths + pairs.starts[found];
                bool forward = pairs.starts[found + 1] - pairs.starts[found] == length;
                bool backward = forward;
                for (i64 index = 0; index < length && (forward || backward); ++index) {
                    forward &= other[index] == path[index];
                    backward &= other[length - 1 - index] == path[index];
                }
                if (forward || backward) break;
            }
            links[3 * item + side] = found;
        }
    }
}

PER_THREAD void mark_implied(i64 begin, i64 end, Pairs pairs, i64 f, const i32* __restrict__ links,
                             i64 phase, i64* regions, i32* table, i32* needed) {
    FOR_THREAD_ITEMS(item) {
        const i32* own = links + 3ll * pairs.path_of[item];
        const i32* failed = pairs.failed + item * f;
        if (phase == COUNT) {
            atomicAdd((u64*)regions + own[0] + 1, 2ull);
            table[2 * item] = table[2 * item + 1] = -1;
            needed[item] = 1;
            continue;
        }
        const i64 code = home(failed, f, 1ll << 31);
        for (int side = phase == MARK; side < (phase == MARK ? 3 : 1); ++side) {
            if (own[side] < 0) continue;
            const i64 start = regions[own[side]];
            const i64 slots = regions[own[side] + 1] - start;
            for (i64 slot = code * slots >> 31; slots; slot = slot + 1 < slots ? slot + 1 : 0) {
                const i64 found = held(table + start + slot, side ? -1 : item);
                if (found < 0 || found == item) break;
                bool same = true;
                for (i64 index = 0; index < f; ++index) same &= pairs.failed[found * f + index] == failed[index];
                if (!same) continue;
                atomicExch(needed + (side ? found : item), 0);
                break;
            }
        }
    }
}

STRUCT Selection {
    const i32* marks;
    i64 wanted, size, tile;
};

PER_WARP void select_pairs(i64 begin, i64 end, Pairs pairs, i64 f, Selection selection, i64* places,
                           i64 write, Pairs out) {
    const auto [marks, wanted, size, tile] = selection;
    FOR_WARP_ITEMS(item) {
        const i64 stop = smaller((item + 1) * tile, size);
        i64 place = write ? places[item] : 0;
        for (i64 pair = item * tile + lane_index(); pair - lane_index() < stop; pair += 32) {
            const bool chosen = pair < stop && marks[pair] == wanted;
            const u32 votes = __ballot_sync(FULL_WARP, chosen);
            if (write && chosen) {
                const i64 own = place + votes_below(votes);
                out.path_of[own] = pairs.path_of[pair];
                for (i64 slot = 0; slot < f; ++slot) out.failed[own * f + slot] = pairs.failed[pair * f + slot];
            }
            place += __popc(votes);
        }
        if (!write && !lane_index()) places[item + 1] = place;
    }
}
