/* The limits on clients' TCP connections, shared by all workers. Safe from any thread. */
#pragma once

#include "dnsweir/dns/address.h"

enum admission_result { ADMITTED, ADMISSION_FULL, ADMISSION_CLIENT_FULL };

struct admission;

/* NULL without memory. */
struct admission *admission_new(uint32_t max_connections, uint32_t max_per_client);
void admission_free(struct admission *admission);

/* Before any worker runs. Returns a descriptor, which stays the admission's and is readable when
 * the worker should ask admission_is_my_turn_to_close; or -1, with errno set. */
int admission_add_worker(struct admission *admission, size_t *worker);

/* The worker has a connection that it could close, quiet `since` then; NEVER if it has none. */
void admission_offer(struct admission *admission, size_t worker, uint64_t since);

/* True while there are too many connections and this worker has the quietest. If another has it,
 * that one is woken. */
bool admission_is_my_turn_to_close(struct admission *admission, size_t worker);

/* At the limit, a few more are admitted as long as any worker offers one to close. */
enum admission_result admission_enter(struct admission *admission, const union address *client);
void admission_leave(struct admission *admission, const union address *client);

uint32_t admission_count(const struct admission *admission);

/* Scales an idle timeout to the room left: whole up to half full, 0 from nine tenths. */
uint32_t admission_scale_timeout(const struct admission *admission, uint32_t timeout_ms);
