/* Builds messages from zone-file text, and prints them. ldns does both, so that the code under test
 * is never its own judge. */
#pragma once

#include "dnsweir/dns/message.h"

#include <ldns/ldns.h>
#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

enum { TYPE_MX = 15, TYPE_TXT = 16 };

static inline struct name name_of(const char *text)
{
    struct name name = {0};

    assert_null(name_from_text(&name, text));
    return name;
}

/* A pointer that lasts to the end of the block. */
#define NAME(text) ((const struct name[]){name_of(text)})

/* `message` follows each change. It must not be moved. */
struct packet {
    uint8_t wire[DNS_UDP_MAX];
    struct writer out;
    struct message message;
};

static inline void packet_parse(struct packet *packet)
{
    assert_false(packet->out.failed);
    assert_true(message_parse(&packet->message, packet->wire, packet->out.size));
}

/* The name keeps its letter case. */
static inline void packet_begin(struct packet *packet, uint16_t flags, const char *name,
                                uint16_t type)
{
    ldns_rdf *spelled = ldns_dname_new_frm_str(name);

    packet->out = (struct writer){.wire = packet->wire, .capacity = sizeof packet->wire};
    message_begin(&packet->out, flags, NAME(name), type);
    memcpy(packet->wire + DNS_HEADER_SIZE, ldns_rdf_data(spelled), ldns_rdf_size(spelled));
    ldns_rdf_deep_free(spelled);
    packet_parse(packet);
}

/* As servers do, it points to the question for an owner of that name. */
static inline void packet_add(struct packet *packet, enum dns_section section, const char *text)
{
    const struct name *asked = &packet->message.name;
    ldns_rr *record = NULL;
    uint8_t *wire = NULL;
    size_t size = 0;
    size_t skipped = 0;

    assert_int_equal(ldns_rr_new_frm_str(&record, text, 0, NULL, NULL), LDNS_STATUS_OK);
    assert_int_equal(ldns_rr2wire(&wire, record, LDNS_SECTION_ANSWER, &size), LDNS_STATUS_OK);
    if (size > asked->size && name_bytes_equal(wire, asked->wire, asked->size)) {
        write16(&packet->out, DNS_POINTER | DNS_HEADER_SIZE);
        skipped = asked->size;
    }
    write_bytes(&packet->out, wire + skipped, size - skipped);
    message_count_record(&packet->out, section);
    free(wire);
    ldns_rr_free(record);
    packet_parse(packet);
}

/* `options` are in wire form. It leaves `message` alone, since they may be malformed. */
static inline void packet_write_opt(struct packet *packet, uint16_t udp_size, uint32_t ttl,
                                    const char *options, size_t size)
{
    write8(&packet->out, 0);
    write16(&packet->out, DNS_TYPE_OPT);
    write16(&packet->out, udp_size);
    write32(&packet->out, ttl);
    write16(&packet->out, size);
    write_bytes(&packet->out, options, size);
    message_count_record(&packet->out, DNS_ADDITIONAL);
}

/* `ttl` holds the high bits of the rcode, the version and DO. `options` is a string literal. */
#define PACKET_ADD_OPT(packet, udp_size, ttl, options) \
    (packet_write_opt(packet, udp_size, ttl, options, sizeof(options) - 1), packet_parse(packet))

/* A line for each record but OPT, with single spaces. Valid until the next call. */
static inline const char *section_text(const uint8_t *wire, size_t size, enum dns_section section)
{
    static char text[4 * DNS_UDP_MAX];
    ldns_pkt *parsed = NULL;
    size_t used = 0;

    assert_int_equal(ldns_wire2pkt(&parsed, wire, size), LDNS_STATUS_OK);
    const ldns_rr_list *lists[] = {ldns_pkt_answer(parsed), ldns_pkt_authority(parsed),
                                   ldns_pkt_additional(parsed)};
    char *printed = ldns_rr_list2str_fmt(ldns_output_format_nocomments, lists[section]);
    assert_true(strlen(printed) < sizeof text);
    for (const char *at = printed; *at != '\0'; at++) {
        if (*at != ' ' || (at[1] != ' ' && at[1] != '\n'))
            text[used++] = (char)(*at == '\t' ? ' ' : *at);
    }
    text[used] = '\0';
    free(printed);
    ldns_pkt_free(parsed);
    return text;
}
