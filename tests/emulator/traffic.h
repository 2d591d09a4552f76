// A model of how a warp loads: between two collectives, the k-th visit of its lanes to one
// instruction is one request, which moves whole sectors of 32 bytes. There is no cache in it.
#pragma once
#include <algorithm>
#include <unordered_map>
#include <vector>

#include "runtime.h"

class Traffic {
    struct Instruction {
        unsigned visits[32];
        std::vector<std::pair<unsigned, Word>> sectors;  // by the number of the visit
    };
    std::unordered_map<unsigned, Instruction> instructions;
    std::vector<Instruction*> visited;

   public:
    void note(Launch& launch, unsigned place, int lane, Word address, Word size) {
        Instruction& own = instructions[place];
        if (own.sectors.empty()) visited.push_back(&own);
        for (Word sector = address / 32; sector <= (address + size - 1) / 32; ++sector) {
            own.sectors.emplace_back(own.visits[lane], sector);
        }
        ++own.visits[lane], ++launch.lanes, launch.bytes_asked += size;
    }

    // The lanes have come together again.
    void converge(Launch& launch) {
        for (Instruction* own : visited) {
            auto& sectors = own->sectors;
            std::sort(sectors.begin(), sectors.end());
            launch.requests += sectors.back().first + 1;
            launch.sectors += std::unique(sectors.begin(), sectors.end()) - sectors.begin();
            sectors.clear();
            std::fill_n(own->visits, 32, 0);
        }
        visited.clear();
    }
};
