/* How one worker's TCP clients share its connections, its memory and its time. */
#include "tcp.h"

#include <sys/eventfd.h>

/* Of unfinished queries and unread replies. Beyond it, the quietest client that holds any goes. */
enum { BUFFERED_MAX = 16 << 20 };

/* Once a turn has taken its queries, each further client gets in only one for A and one for AAAA.
 * Else a turn over many full connections would keep UDP's single batch waiting. */
enum { TURN_QUERIES = 256, CLIENT_QUERIES = 64, CLIENT_QUERIES_LATE = 2 };
enum { RESUMED_PER_TURN = TURN_QUERIES / CLIENT_QUERIES };

static void publish_quietest(struct connection_table *crowd)
{
    uint64_t since = NEVER;

    if (!list_is_empty(&crowd->spare))
        since = CONTAINER_OF(crowd->spare.next, struct crowd_member, spare)->spare_since;
    admission_offer(crowd->admission, crowd->place, since);
}

static bool close_quietest(struct connection_table *crowd)
{
    if (list_is_empty(&crowd->spare))
        return false;
    tcp_client_close(CONTAINER_OF(crowd->spare.next, struct crowd_member, spare));
    return true;
}

static void repay(struct connection_table *crowd)
{
    while (admission_is_my_turn_to_close(crowd->admission, crowd->place) && close_quietest(crowd))
        continue;
}

static void on_summoned(evutil_socket_t fd, short what, void *context)
{
    eventfd_t ignored;

    (void)what;
    eventfd_read(fd, &ignored);
    repay(context);
}

bool crowd_admit(struct connection_table *crowd, const union address *client)
{
    enum admission_result result = admission_enter(crowd->admission, client);

    /* The other workers are behind with making room. */
    if (result == ADMISSION_FULL && close_quietest(crowd))
        result = admission_enter(crowd->admission, client);
    if (result == ADMITTED)
        repay(crowd);
    return result == ADMITTED;
}

void crowd_join(struct connection_table *crowd, struct crowd_member *member)
{
    *member = (struct crowd_member){0};
    list_append(&crowd->all, &member->link);
    list_init(&member->spare);
    list_init(&member->holding);
    list_init(&member->deferred);
}

void crowd_leave(struct connection_table *crowd, struct crowd_member *member)
{
    crowd_set_spare(crowd, member, false);
    crowd->buffered -= member->buffered;
    list_remove(&member->holding);
    list_remove(&member->deferred);
    list_remove(&member->link);
}

void crowd_set_spare(struct connection_table *crowd, struct crowd_member *member, bool is_spare)
{
    if (is_spare != list_is_empty(&member->spare))
        return;
    if (is_spare) {
        member->spare_since = loop_now(crowd->next_turn.loop);
        list_append(&crowd->spare, &member->spare);
    } else {
        list_remove(&member->spare);
    }
    publish_quietest(crowd);
}

void crowd_note_activity(struct connection_table *crowd, struct crowd_member *member)
{
    crowd_set_spare(crowd, member, false);
    if (list_is_empty(&member->holding))
        return;
    list_remove(&member->holding);
    list_append(&crowd->holding, &member->holding);
}

size_t crowd_set_buffered(struct connection_table *crowd, struct crowd_member *member, size_t bytes)
{
    size_t closed = 0;

    crowd->buffered += bytes - member->buffered;
    member->buffered = bytes;
    if (bytes == 0)
        list_remove(&member->holding);
    else if (list_is_empty(&member->holding))
        list_append(&crowd->holding, &member->holding);
    LIST_FOR_EACH (link, &crowd->holding) {
        if (crowd->buffered <= BUFFERED_MAX)
            break;
        if (link != &member->holding) {
            tcp_client_close(CONTAINER_OF(link, struct crowd_member, holding));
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

void crowd_count_query(struct connection_table *crowd, struct crowd_member *member, bool has_more)
{
    uint64_t now = loop_now(crowd->next_turn.loop);

    count_in_turn(&crowd->taken, now);
    count_in_turn(&member->taken, now);
    uint32_t allowed = crowd->taken.queries > TURN_QUERIES ? CLIENT_QUERIES_LATE : CLIENT_QUERIES;
    if (has_more && member->taken.queries >= allowed && !crowd_defers(member)) {
        list_append(&crowd->deferred, &member->deferred);
        timer_set(&crowd->next_turn, now);
    }
}

static void resume_deferred(void *context)
{
    struct connection_table *crowd = context;

    for (int i = 0; i < RESUMED_PER_TURN && !list_is_empty(&crowd->deferred); i++)
        tcp_client_resume(CONTAINER_OF(list_pop(&crowd->deferred), struct crowd_member, deferred));
    if (!list_is_empty(&crowd->deferred))
        timer_set(&crowd->next_turn, loop_now(crowd->next_turn.loop));
}

bool connection_table_init(struct connection_table *crowd, struct loop *loop,
                           struct admission *admission)
{
    *crowd = (struct connection_table){.admission = admission};
    list_init(&crowd->all);
    list_init(&crowd->spare);
    list_init(&crowd->holding);
    list_init(&crowd->deferred);
    list_init(&crowd->handshaking);
    timer_init(&crowd->next_turn, loop, resume_deferred, crowd);
    int fd = admission_add_worker(admission, &crowd->place);
    event_assign(&crowd->summoned, loop->base, fd, EV_READ | EV_PERSIST, on_summoned, crowd);
    return fd >= 0 && event_add(&crowd->summoned, NULL) == 0;
}

void connection_table_destroy(struct connection_table *crowd)
{
    timer_cancel(&crowd->next_turn);
    event_del(&crowd->summoned);
}
