/* What the benchmark's programs share: sockets, framed input, and the one answer. */
#pragma once

#include "dnsweir/dns/wire.h"

enum { INPUT_MAX = 1 << 17, DESCRIPTORS_MAX = 4096 };

/* A program ends by itself should its benchmark die. */
enum { LIFETIME_SECONDS = 900 };

struct input {
    size_t start;
    size_t end;
    uint8_t bytes[INPUT_MAX];
};

/* Exits if `result` is negative. */
int check(int result);

/* Returns `fd`. */
int watch(int poller, int fd);

/* `where` is ADDRESS:PORT, or a port of 127.0.0.1. */
int open_socket(int type, const char *where, bool server);

/* Moves what is unread to the front. */
void compact(struct input *input);

/* Reads once from `fd`. False, with `input` emptied, once the connection has ended. */
bool fill(struct input *input, int fd);

/* NULL until a whole message is there. */
const uint8_t *next_message(struct input *input, size_t *size);

/* One A record, then an empty OPT if the query goes on after its question. The record's last byte
 * is that of the server's own address, so that a client can tell which stub answered.
 * Returns the rest of the query. */
struct reader write_answer(struct writer *out, const uint8_t *query, size_t size);
