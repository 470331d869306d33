/* The stage that joins the policy's own CNAMEs and the answer for the name that they lead to. */
#include "stages.h"

/* Appends the answer and authority sections. The target's name is spelled out at `target_at`. */
static void append_records(struct writer *out, const struct request *request,
                           const struct message *response, bool strips_dnssec)
{
    struct reader in = message_records(response);

    for (enum dns_section section = DNS_ANSWER; section <= DNS_AUTHORITY; section++) {
        for (unsigned i = 0; i < response->counts[section]; i++) {
            struct record record = record_read(&in);
            if (strips_dnssec && type_is_dnssec(record.type) &&
                (section != DNS_ANSWER || record.type != request->question.type))
                continue;
            message_count_record(out, section);
            if (load16(in.wire + record.start) == (DNS_POINTER | DNS_HEADER_SIZE) &&
                response->question_size > 0) {
                write16(out, DNS_POINTER | request->aliases.target_at);
                record_copy_rest(out, in.wire, &record, 0);
            } else {
                record_copy(out, in.wire, &record, 0);
            }
        }
    }
}

void join_aliases(const struct request *request, struct answer *answer)
{
    if (request->aliases.wire == NULL || answer->kind != ANSWER_RELAYED)
        return;
    const struct answer target = *answer;
    if (!message_is_answer(target.response)) {
        answer_error(answer, request, DNS_SERVFAIL, EDE_NONE, NULL);
        return;
    }
    answer_error(answer, request, target.response->rcode, target.error, NULL);
    answer->own.size = 0;
    write_bytes(&answer->own, request->aliases.wire, request->aliases.size);
    append_records(&answer->own, request, target.response, target.relay.strips_dnssec);
}
