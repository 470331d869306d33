/* Unpredictable bytes without a system call for each few. One pool to a thread. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* All zeros is an empty pool. */
struct random_pool {
    size_t left;
    uint8_t bytes[1024];
};

/* Fills `bytes` with `size` random bytes, at most 1024. The pool refills itself. */
void random_take(struct random_pool *pool, void *bytes, size_t size);
