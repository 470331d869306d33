/* The limits on clients' TCP connections, shared by all workers. Safe from any thread. */
#pragma once

#include "dnsweir/dns/address.h"

enum admission_result { ADMITTED, ADMISSION_FULL, ADMISSION_CLIENT_FULL };

struct admission;

/* Makes the count of connections, with a limit for all and one for each address. NULL without
 * memory. */
struct admission *admission_new(uint32_t max_connections, uint32_t max_per_client);

/* Frees it and closes its descriptors, once every connection has left. Does nothing for NULL. */
void admission_free(struct admission *admission);

/* Registers a worker before any runs, and sets `*worker` to its index. Returns a descriptor that
 * the admission owns, which is readable when the worker should call admission_is_my_turn_to_close;
 * or -1, with errno set. */
int admission_add_worker(struct admission *admission, size_t *worker);

/* Says since when the quietest connection that the worker could close has been quiet. `since` is
 * NEVER if it has none. */
void admission_offer(struct admission *admission, size_t worker, uint64_t since);

/* True while there are too many connections and this worker has the quietest. If another has it,
 * that one is woken. */
bool admission_is_my_turn_to_close(struct admission *admission, size_t worker);

/* Takes a slot for a connection of `client`. At the limit, a few more are admitted as long as any
 * worker offers one to close. Want of memory is ADMISSION_FULL. After ADMITTED, admission_leave
 * must follow. */
enum admission_result admission_enter(struct admission *admission, const union address *client);

/* Gives back a slot that admission_enter took for this client. */
void admission_leave(struct admission *admission, const union address *client);

/* The number of slots that are taken, over all workers. */
uint32_t admission_count(const struct admission *admission);

/* Scales an idle timeout to the room left: whole up to half full, 0 from nine tenths. */
uint32_t admission_scale_timeout(const struct admission *admission, uint32_t timeout_ms);
