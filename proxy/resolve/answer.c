/* The start of every answer that the proxy writes itself. */
#include "answer.h"

enum stage_result answer_begin(struct answer *answer, const struct request *request, uint16_t flags)
{
    const struct question *question = &request->question;
    uint16_t echoed = question->flags & (DNS_OPCODE_MASK | DNS_FLAG_RD | DNS_FLAG_CD);
    uint8_t header[DNS_HEADER_SIZE] = {0};

    *answer = (struct answer){
        .kind = ANSWER_OWN,
        .error = EDE_NONE,
        .own = {.wire = request->resolver->reply, .capacity = request->reply.size_limit},
    };
    store16(header + HEADER_FLAGS, (size_t)(DNS_FLAG_QR | echoed | flags));
    store16(header + HEADER_QUESTIONS, question->size > 0);
    write_bytes(&answer->own, header, sizeof header);
    write_bytes(&answer->own, question->wire, question->size);
    return STAGE_DONE;
}

enum stage_result answer_error(struct answer *answer, const struct request *request, uint16_t rcode,
                               enum edns_error error, const char *text)
{
    answer_begin(answer, request, DNS_FLAG_RA);
    answer->rcode = rcode;
    answer->error = error;
    answer->error_text = text;
    return STAGE_DONE;
}
