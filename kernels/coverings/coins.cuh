// The coins of a sampled forest. The constants are part of the file format.
// The twin is gpurpc/backends/cpu/twins/coverings/coins.py.
#pragma once
#include "../sets.cuh"

STRUCT Coin {
    i64 seed, numerator, digits;
};

#define GOLDEN 0x9E3779B97F4A7C15ull
#define DIGIT_STEP 0xD1B54A32D192ED03ull

__device__ inline u64 row_key(const Coin& coin, i64 element) {
    return mix(mix((u64)coin.seed + GOLDEN) + (u64)element * GOLDEN);
}

// The 64 coins at one word of a row. Each comes up with probability numerator / 2^digits.
__device__ inline u64 coins_at(const Coin& coin, u64 key, u64 word) {
    u64 counter = (word * GOLDEN) ^ key;
    u64 bits = mix(counter);
    for (int digit = 1; digit < coin.digits; ++digit) {
        counter += DIGIT_STEP;
        const bool is_one = digit < 64 && ((coin.numerator >> digit) & 1);
        bits = is_one ? bits | mix(counter) : bits & mix(counter);
    }
    return bits;
}
