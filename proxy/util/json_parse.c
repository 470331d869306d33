/* Parses JSON with an allocator of its own. jansson 2.14 goes on when it cannot grow its buffer for
 * a token: it loses a character, or aborts. So the first allocation that fails is served from a
 * reserve, and the input ends there. */
#include "dnsweir/util/json_parse.h"

#include <stdbool.h>
#include <stdlib.h>

struct parsing {
    const char *at;
    const char *end;
    void *reserve;
    size_t reserve_size;
    bool has_run_out;
};

static struct parsing parsing;

static void *allocate(size_t size)
{
    void *memory = malloc(size);

    if (memory != NULL || parsing.has_run_out)
        return memory;
    parsing.has_run_out = true;
    return size <= parsing.reserve_size ? parsing.reserve : NULL;
}

static void release(void *memory)
{
    if (memory != parsing.reserve)
        free(memory);
}

/* One byte at a time, so that jansson has none in hand when the input must end. */
static size_t next_byte(void *buffer, size_t room, void *context)
{
    (void)room;
    (void)context;
    if (parsing.has_run_out || parsing.at == parsing.end)
        return 0;
    *(char *)buffer = *parsing.at++;
    return 1;
}

json_t *json_parse(const char *text, size_t size, size_t flags, json_error_t *error)
{
    size_t reserve_size = 2 * size + 64; /* the token's buffer doubles */
    json_t *value = NULL;

    parsing = (struct parsing){text, text + size, malloc(reserve_size), reserve_size, false};
    parsing.has_run_out = parsing.reserve == NULL;
    json_set_alloc_funcs(allocate, release);
    if (!parsing.has_run_out)
        value = json_load_callback(next_byte, NULL, flags, error);
    if (parsing.has_run_out) {
        json_decref(value);
        value = NULL;
    }
    if (parsing.has_run_out && error != NULL) {
        *error = (json_error_t){.text = "out of memory"};
        error->text[JSON_ERROR_TEXT_LENGTH - 1] = json_error_out_of_memory;
    }
    json_set_alloc_funcs(malloc, free);
    free(parsing.reserve);
    return value;
}
