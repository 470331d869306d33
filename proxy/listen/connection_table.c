/* Picks the connections to close when slots or memory run short, and defers those with many
 * queries. */
#include "connection_table.h"

#include <assert.h>
#include <sys/eventfd.h>

/* Of unfinished queries and unread replies. Beyond it, the quietest holder is closed. */
enum { BUFFERED_MAX = 16 << 20 };

/* Once a turn has taken its queries, each further connection gets in only one for A and one for
 * AAAA. Else a turn over many full connections would keep UDP's single batch waiting. */
enum { TURN_QUERIES = 256, CLIENT_QUERIES = 64, CLIENT_QUERIES_LATE = 2 };
enum { RESUMED_PER_TURN = TURN_QUERIES / CLIENT_QUERIES };

static void publish_quietest(struct connection_table *table)
{
    uint64_t since = NEVER;

    if (!list_is_empty(&table->spare))
        since = CONTAINER_OF(table->spare.next, struct table_entry, spare)->spare_since;
    admission_offer(table->admission, table->worker, since);
}

static bool close_quietest(struct connection_table *table)
{
    if (list_is_empty(&table->spare))
        return false;
    table->handlers->close(CONTAINER_OF(table->spare.next, struct table_entry, spare));
    return true;
}

static void close_excess(struct connection_table *table)
{
    while (admission_is_my_turn_to_close(table->admission, table->worker) && close_quietest(table))
        continue;
}

static void on_woken(evutil_socket_t fd, short what, void *context)
{
    eventfd_t ignored;

    (void)what;
    eventfd_read(fd, &ignored);
    close_excess(context);
}

bool connection_table_admit(struct connection_table *table, const union address *client)
{
    enum admission_result result = admission_enter(table->admission, client);

    /* The other workers are behind with making room. */
    if (result == ADMISSION_FULL && close_quietest(table))
        result = admission_enter(table->admission, client);
    if (result == ADMITTED)
        close_excess(table);
    return result == ADMITTED;
}

void connection_table_add(struct connection_table *table, struct table_entry *entry)
{
    *entry = (struct table_entry){0};
    list_append(&table->all, &entry->link);
    list_init(&entry->spare);
    list_init(&entry->holding);
    list_init(&entry->deferred);
}

void connection_table_remove(struct connection_table *table, struct table_entry *entry)
{
    connection_table_set_spare(table, entry, false);
    table->buffered -= entry->buffered;
    list_remove(&entry->holding);
    list_remove(&entry->deferred);
    list_remove(&entry->link);
}

void connection_table_set_spare(struct connection_table *table, struct table_entry *entry,
                                bool is_spare)
{
    if (is_spare != list_is_empty(&entry->spare))
        return;
    if (is_spare) {
        entry->spare_since = loop_now(table->next_turn.loop);
        list_append(&table->spare, &entry->spare);
    } else {
        list_remove(&entry->spare);
    }
    publish_quietest(table);
}

void connection_table_note_activity(struct connection_table *table, struct table_entry *entry)
{
    connection_table_set_spare(table, entry, false);
    if (list_is_empty(&entry->holding))
        return;
    list_remove(&entry->holding);
    list_append(&table->holding, &entry->holding);
}

size_t connection_table_set_buffered(struct connection_table *table, struct table_entry *entry,
                                     size_t bytes)
{
    size_t closed = 0;

    table->buffered += bytes - entry->buffered;
    entry->buffered = bytes;
    if (bytes == 0)
        list_remove(&entry->holding);
    else if (list_is_empty(&entry->holding))
        list_append(&table->holding, &entry->holding);
    LIST_FOR_EACH (link, &table->holding) {
        if (table->buffered <= BUFFERED_MAX)
            break;
        if (link != &entry->holding) {
            table->handlers->close(CONTAINER_OF(link, struct table_entry, holding));
            closed++;
        }
    }
    return closed;
}

static void count_in_turn(struct turn_count *count, uint64_t turn)
{
    if (count->turn != turn)
        *count = (struct turn_count){.turn = turn};
    count->queries++;
}

void connection_table_count_query(struct connection_table *table, struct table_entry *entry,
                                  bool has_more)
{
    uint64_t now = loop_now(table->next_turn.loop);

    count_in_turn(&table->taken, now);
    count_in_turn(&entry->taken, now);
    uint32_t allowed = table->taken.queries > TURN_QUERIES ? CLIENT_QUERIES_LATE : CLIENT_QUERIES;
    if (has_more && entry->taken.queries >= allowed && !table_entry_is_deferred(entry)) {
        list_append(&table->deferred, &entry->deferred);
        timer_set(&table->next_turn, now);
    }
}

static void resume_deferred(void *context)
{
    struct connection_table *table = context;

    for (int i = 0; i < RESUMED_PER_TURN && !list_is_empty(&table->deferred); i++)
        table->handlers->resume(
            CONTAINER_OF(list_pop(&table->deferred), struct table_entry, deferred));
    if (!list_is_empty(&table->deferred))
        timer_set(&table->next_turn, loop_now(table->next_turn.loop));
}

bool connection_table_init(struct connection_table *table, struct loop *loop,
                           struct admission *admission, const struct table_handlers *handlers)
{
    *table = (struct connection_table){.handlers = handlers, .admission = admission};
    list_init(&table->all);
    list_init(&table->spare);
    list_init(&table->holding);
    list_init(&table->deferred);
    list_init(&table->handshaking);
    timer_init(&table->next_turn, loop, resume_deferred, table);
    int fd = admission_add_worker(admission, &table->worker);
    event_assign(&table->woken, loop->base, fd, EV_READ | EV_PERSIST, on_woken, table);
    return fd >= 0 && event_add(&table->woken, NULL) == 0;
}

void connection_table_destroy(struct connection_table *table)
{
    assert(list_is_empty(&table->all) && table->buffered == 0 && table->unsent == 0);
    timer_cancel(&table->next_turn);
    event_del(&table->woken);
}
