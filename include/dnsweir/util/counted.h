/* Counted references to immutable objects, which any thread may hold and release. */
#pragma once

#include <assert.h>
#include <stdatomic.h>
#include <stddef.h>

/* Embedded in the object. */
struct counted {
    atomic_uint references;
    void (*destroy)(struct counted *counted);
};

/* Starts the count with one reference, the caller's. `destroy` frees the object when the last is
 * released. */
static inline void counted_init(struct counted *counted, void (*destroy)(struct counted *))
{
    atomic_init(&counted->references, 1);
    counted->destroy = destroy;
}

/* Adds a reference to an object that is known to have one. */
static inline void counted_hold(struct counted *counted)
{
    assert(counted->references > 0);
    counted->references++;
}

/* Gives a reference up. The caller may not use the object afterwards. */
static inline void counted_release(struct counted *counted)
{
    assert(counted->references > 0);
    if (--counted->references == 0)
        counted->destroy(counted);
}
