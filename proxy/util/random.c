/* Hands out random bytes from a pool that libsodium refills. */
#include "dnsweir/util/random.h"

#include <sodium.h>
#include <string.h>

void random_take(struct random_pool *pool, void *bytes, size_t size)
{
    if (pool->left < size) {
        randombytes_buf(pool->bytes, sizeof pool->bytes);
        pool->left = sizeof pool->bytes;
    }
    pool->left -= size;
    memcpy(bytes, pool->bytes + pool->left, size);
}
