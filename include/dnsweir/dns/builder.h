/* Appends records to a message, with their names compressed. Every reply that the proxy builds is
 * written by it. No pointer that it writes leads anywhere but to a name, so TTLs and addresses may
 * be changed in place afterwards. */
#pragma once

#include "dnsweir/dns/message.h"

/* Labels beyond these are written in full each time. */
enum { BUILDER_LABELS_MAX = 255 };

/* A label in the message, at which later names may point. */
struct built_label {
    uint16_t offset;
    uint8_t parent; /* the label that follows it, or BUILDER_LABELS_MAX for the root */
};

struct builder {
    struct writer *out;
    const uint8_t *question;   /* the `name` of builder_init */
    const uint8_t *owner_wire; /* where the latest owner came from */
    const uint8_t *owner;      /* its first label there */
    size_t owner_at;           /* and where it lies in `out` */
    bool knows_question;       /* its labels are in `labels` */
    size_t label_count;
    struct built_label labels[BUILDER_LABELS_MAX];
};

/* Starts on `out`, which holds just a header and perhaps a question. `name` is NULL, or any place
 * that spells out the question's name: an owner that lies there costs no search. Records must come
 * in the order of their sections, and their sources must not change while the builder is used. */
void builder_init(struct builder *builder, struct writer *out, const uint8_t *name);

/* Appends the latest record's owner once more. */
void builder_repeat_owner(struct builder *builder);

/* Counts a new record in `section`, and appends its owner: the checked name at `wire + at`. */
void builder_begin_record(struct builder *builder, enum dns_section section, const uint8_t *wire,
                          size_t at);

/* Appends all but the owner of a record that record_read accepted from `wire`. */
void builder_finish_record(struct builder *builder, const uint8_t *wire,
                           const struct record *record);

/* Appends a whole record that record_read accepted from `wire`, with the TTL in `record`. */
static inline void builder_add(struct builder *builder, enum dns_section section,
                               const uint8_t *wire, const struct record *record)
{
    builder_begin_record(builder, section, wire, record->start);
    builder_finish_record(builder, wire, record);
}

/* What a copy of a message may leave out. OPT is never copied. */
enum omission {
    OMIT_DNSSEC = 1,   /* the DNSSEC records that the question did not ask for */
    OMIT_OPTIONAL = 2, /* what a reply is whole without (RFC 2181 section 9) */
};

/* Appends the records of one section of `message`. `omitted` is a sum of omissions. */
void builder_add_section(struct builder *builder, const struct message *message,
                         enum dns_section section, unsigned omitted);

/* Writes the header and question of `message` to the empty `out`, and starts on that. */
void builder_init_from(struct builder *builder, struct writer *out, const struct message *message);

/* Writes `message` anew to the empty `out`. `omitted` is a sum of omissions. */
void message_rebuild(struct writer *out, const struct message *message, unsigned omitted);

/* Copies `message` without OPT to the empty `out`, with the counts corrected. `strip_dnssec` also
 * leaves out the DNSSEC records that the question did not ask for. */
void message_copy_plain(struct writer *out, const struct message *message, bool strip_dnssec);
