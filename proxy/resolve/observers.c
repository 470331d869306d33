/* The last stage: all that wants to know of each reply, and changes none. */
#include "query_log.h"
#include "stages.h"

void observe_reply(struct request *request, const struct reply *reply)
{
    struct resolver *resolver = request->resolver;
    uint64_t duration = loop_now(resolver->loop) - request->received_at;

    stats_count_answer(resolver->stats, reply->rcode, duration);
    if ((load16(reply->wire + HEADER_FLAGS) & DNS_FLAG_TC) != 0)
        stats_count(resolver->stats, COUNT_TRUNCATED);
    if (request->reply.log == LOG_QUERIES_ALL)
        log_reply(request, reply->rcode, duration);
}
