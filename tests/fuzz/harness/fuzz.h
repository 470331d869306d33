/* What every target has: its input, a world that repeats itself, and a folder. */
#pragma once

#include "dnsweir/util/loop.h"

#include <stdio.h>
#include <stdlib.h>

#define REQUIRE(condition) ((condition) ? (void)0 : fuzz_fail(__FILE__, __LINE__, #condition))
_Noreturn void fuzz_fail(const char *file, int line, const char *condition);

/* For a function in FUZZ_WRAPPED: dnsweir's calls go to wrap_NAME, which may call real_NAME. */
#define WRAPS(name) \
    __typeof__(name) wrap_##name __asm__("__wrap_" #name), real_##name __asm__("__real_" #name)

/* input.c */

/* An input is cut into steps at this mark, which unlike a length survives an insertion. */
#define STEP_MARK "\xf0\x0d\xfa\xce"

enum { STEPS_MAX = 48, STEP_SIZE_MAX = 65535 };

struct step {
    uint8_t kind;
    uint8_t options;
    uint8_t *bytes; /* in memory of just this size, so that ASan sees any overrun */
    size_t size;
};

struct input {
    const uint8_t *bytes;
    size_t size;
    size_t count;
    struct step steps[STEPS_MAX];
};

/* A target defines both. */
void fuzz_setup(void);
void fuzz_one(const struct input *input);

/* For the caller to free. */
uint8_t *exact_copy(const void *bytes, size_t size);

/* world.c: the clocks, chance and the network. */

void world_setup(void);
void world_reset(void);

/* Handles what is ready or due, without waiting. */
void world_turn(struct loop *loop);

/* Moves the clocks on, and fires the timers on the way. */
void world_wait(struct loop *loop, uint64_t duration);

/* The other end of the last socket that dnsweir opened, or -1. It carries datagrams. */
int world_peer(void);

/* A signature of one byte holds unless that is 0. Any other is really checked. */
extern unsigned world_signatures_accepted;

/* folder.c */

/* While it is true, no file outside the target's folder exists. */
extern bool folder_confines;

/* Returns the path, which lasts. `name` is a letter from a to f. */
const char *folder_write(char name, const void *bytes, size_t size);
