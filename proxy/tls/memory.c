/* Gives OpenSSL an allocator that notes each failure, for the thread that met it. */
#include "dnsweir/tls/memory.h"

#include <openssl/crypto.h>
#include <stdlib.h>

static _Thread_local bool has_run_out;

static void *reallocate(void *old, size_t size, const char *file, int line)
{
    (void)file;
    (void)line;
    if (size == 0) {
        free(old);
        return NULL;
    }
    void *memory = realloc(old, size);
    has_run_out |= memory == NULL;
    return memory;
}

static void *allocate(size_t size, const char *file, int line)
{
    void *memory = malloc(size);

    (void)file;
    (void)line;
    has_run_out |= memory == NULL && size > 0;
    return memory;
}

static void release(void *memory, const char *file, int line)
{
    (void)file;
    (void)line;
    free(memory);
}

/* OpenSSL takes these only before its first allocation. */
__attribute__((constructor)) static void watch_allocations(void)
{
    CRYPTO_set_mem_functions(allocate, reallocate, release);
}

bool tls_ran_out_of_memory(void)
{
    bool result = has_run_out;

    has_run_out = false;
    return result;
}
