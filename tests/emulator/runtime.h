// What the kernels, compiled with device.h, ask of runtime.cpp. modules.py mirrors `Launch`.
#pragma once

typedef unsigned long long Word;

enum Coordinate { THREAD, BLOCK, THREADS, BLOCKS };
enum Wait { RUNNING, DONE, BLOCK_BARRIER, WARP_BARRIER, BALLOT, SHUFFLE };
enum Status { FINE, DEADLOCK, DIVERGED, PARTIAL_MASK, OUTSIDE, RACE };

struct Launch {
    Word blocks, threads, reverse;
    Word count_traffic;  // instead of looking for races
    void** arguments;
    const Word* ranges;  // the sorted starts and ends of the arrays that the kernel may touch
    Word range_count;
    // Results: the instructions to blame, and the loads as a warp would issue them.
    Word first_place, second_place;
    Word requests, lanes, bytes_asked, sectors;
};

extern "C" {
__attribute__((const)) unsigned emulated_index(Coordinate);
Word emulated_collective(Wait, unsigned mask, Word value, int lane);
Word emulated_atomic_read(void* target, int size);
void emulated_atomic_write(void* target, int size, Word value);
int emulated_launch(Launch*, void (*body)(void**), const char* image, const char* image_end);
}
