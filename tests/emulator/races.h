// Finding data races. Two accesses to one address race if one writes, they are not both atomic, and
// no barrier lies between them. A shuffle or a vote is no barrier, as CUDA promises no order there.
#pragma once
#include <vector>

#include "runtime.h"

enum Kind { READ, WRITE, ATOMIC };

struct Access {
    unsigned place;  // of the instruction; 0 for no access
    unsigned block, thread, block_barriers, warp_barriers;

    // How large a barrier would have to be to put this access before `later`, or 0 if one has.
    int distance(const Access& later, bool is_shared) const {
        if (!place) return 0;
        if (block != later.block) return is_shared ? 0 : 3;
        if (thread == later.thread || block_barriers != later.block_barriers) return 0;
        return thread / 32 != later.thread / 32 ? 2 : warp_barriers == later.warp_barriers;
    }
};

class Races {
    // For reads and for atomics: the latest, and the one furthest from being ordered before it.
    struct Cell {
        Word address, launch;
        Access write, others[2][2];
    };
    std::vector<Cell> cells = std::vector<Cell>(1 << 10);
    Word launch = 0, used = 0;

    Cell& find(Word address) {
        Word slot = (address >> 6) * 0x9E3779B97F4A7C15ull >> 32;
        for (slot += address >> 2 & 15;; ++slot) {
            Cell& cell = cells[slot & (cells.size() - 1)];
            if (cell.launch != launch || cell.address == address) return cell;
        }
    }

    void grow() {
        std::vector<Cell> old(4 * cells.size());
        old.swap(cells);
        for (const Cell& cell : old) {
            if (cell.launch == launch) find(cell.address) = cell;
        }
    }

   public:
    void start() { ++launch, used = 0; }

    // Note an access. Returns the place of one that it races with, or 0.
    unsigned note(Word address, Kind kind, const Access& now, bool is_shared) {
        if (3 * used > cells.size()) grow();
        Cell& cell = find(address);
        if (cell.launch != launch) cell = Cell{address, launch}, ++used;
        if (cell.write.distance(now, is_shared)) return cell.write.place;
        for (Kind other : {READ, ATOMIC}) {
            for (const Access& earlier : cell.others[other == ATOMIC]) {
                if (other != kind && earlier.distance(now, is_shared)) return earlier.place;
            }
        }
        if (kind == WRITE) return cell.write = now, 0;
        Access* kept = cell.others[kind == ATOMIC];
        if (kept[0].distance(now, is_shared) > kept[1].distance(now, is_shared)) kept[1] = kept[0];
        return kept[0] = now, 0;
    }
};
