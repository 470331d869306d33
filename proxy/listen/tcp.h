/* TCP and TLS clients: tcp_listener.c accepts connections, tcp_client.c serves each,
 * and connections.c keeps any from crowding out the others. */
#pragma once

#include "dnsweir/listen/listen.h"

struct tcp_listener {
    struct listener listener;
    struct resolver *resolver;
    struct connection_table *crowd;
    struct endpoint endpoint;
    struct tls_context *tls; /* NULL in the clear */
    int fd;
    struct event readable;
    struct timer resume;
};

/* Takes over `fd` and the client's admission, unless it returns false for want of memory.
 * `origin` lacks only its channel. */
bool tcp_client_start(struct tcp_listener *listener, int fd, const struct origin *origin);

/* Each connection answers what it has received, states a timeout of zero, and closes. */
void tcp_clients_drain(struct connection_table *crowd);
void tcp_clients_close(struct connection_table *crowd);

/* A client's part in its crowd. */
struct crowd_member {
    struct list link;
    struct list spare;
    struct list holding;
    struct list deferred;
    uint64_t spare_since;
    size_t buffered;
    struct turn_count taken;
};

/* What the crowd does to a client. */
void tcp_client_close(struct crowd_member *member);
void tcp_client_resume(struct crowd_member *member);

/* Gets an admission. At the limit, the quietest spare client of any worker is closed for it. */
bool crowd_admit(struct connection_table *crowd, const union address *client);

void crowd_join(struct connection_table *crowd, struct crowd_member *member);
void crowd_leave(struct connection_table *crowd, struct crowd_member *member);

/* A client is spare while the proxy waits for it, and not it for the proxy. */
void crowd_set_spare(struct connection_table *crowd, struct crowd_member *member, bool is_spare);

/* Makes it the last to be closed. crowd_set_spare must follow. */
void crowd_note_activity(struct connection_table *crowd, struct crowd_member *member);

/* Returns how many other clients were closed to make room. */
size_t crowd_set_buffered(struct connection_table *crowd, struct crowd_member *member,
                          size_t bytes);

/* If it `has_more` and has had its part of this turn, it is deferred until tcp_client_resume. */
void crowd_count_query(struct connection_table *crowd, struct crowd_member *member, bool has_more);

static inline bool crowd_defers(const struct crowd_member *member)
{
    return !list_is_empty(&member->deferred);
}
