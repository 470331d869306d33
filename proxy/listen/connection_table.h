/* One worker's client connections, whichever listener they came by, and how they share its
 * connection slots, its memory and its time. */
#pragma once

#include "dnsweir/listen/admission.h"
#include "dnsweir/util/loop.h"

struct turn_count {
    uint64_t turn; /* its time */
    uint32_t queries;
};

/* Embedded in each connection. */
struct table_entry {
    struct list link;
    struct list spare;
    struct list holding;
    struct list deferred;
    uint64_t spare_since;
    size_t buffered;
    struct turn_count taken;
};

/* What the table does to a connection. */
struct table_handlers {
    /* Closes it, and so calls connection_table_remove. */
    void (*close)(struct table_entry *entry);
    /* It is deferred no longer. */
    void (*resume)(struct table_entry *entry);
};

struct connection_table {
    const struct table_handlers *handlers;
    struct admission *admission;
    size_t worker;      /* this one's index in `admission` */
    struct event woken; /* by another worker, to close a connection */
    struct list all;
    struct list spare;    /* idle or not reading; the quietest comes first */
    struct list holding;  /* with anything in their buffers; likewise */
    size_t buffered;      /* by those, in all */
    size_t unsent;        /* bytes of replies, the running turn's included */
    struct list deferred; /* with queries that wait for a later turn */
    struct turn_count taken;
    struct timer next_turn;
    struct list handshaking; /* over TLS, oldest first */
    size_t handshake_count;
};

/* Starts an empty table, and registers its worker with `admission`. It borrows all of its
 * arguments. False, with errno set, on failure. connection_table_destroy must follow either way. */
bool connection_table_init(struct connection_table *table, struct loop *loop,
                           struct admission *admission, const struct table_handlers *handlers);

/* Ends the table's events. Every connection must have been removed. */
void connection_table_destroy(struct connection_table *table);

/* Takes a slot of the admission for `client`, which admission_leave gives back. At the limit, the
 * quietest spare connection of any worker is closed for it. False if there is no room. */
bool connection_table_admit(struct connection_table *table, const union address *client);

/* Initialises a new connection's entry, and adds it. It must stay where it is until it is
 * removed. */
void connection_table_add(struct connection_table *table, struct table_entry *entry);

/* Takes out an entry that was added, exactly once. Its slot in the admission is the caller's to
 * give back. */
void connection_table_remove(struct connection_table *table, struct table_entry *entry);

/* Says whether the connection may be closed to make room for another. It is spare while the proxy
 * waits for its client, and not the client for the proxy. */
void connection_table_set_spare(struct connection_table *table, struct table_entry *entry,
                                bool is_spare);

/* Makes it the last to be closed. connection_table_set_spare must follow. */
void connection_table_note_activity(struct connection_table *table, struct table_entry *entry);

/* Notes that the connection's buffers hold `bytes`. While the table holds too much, the quietest
 * other connections are closed. Returns their number. */
size_t connection_table_set_buffered(struct connection_table *table, struct table_entry *entry,
                                     size_t bytes);

/* Counts a query. If the connection `has_more` and has had its part of this turn, it is deferred.
 */
void connection_table_count_query(struct connection_table *table, struct table_entry *entry,
                                  bool has_more);

/* True while its further queries must wait for the `resume` handler. */
static inline bool table_entry_is_deferred(const struct table_entry *entry)
{
    return !list_is_empty(&entry->deferred);
}
