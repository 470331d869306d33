/* Prints a message in dig's layout. ldns formats the records. */
#include "dnsweir/dns/presentation.h"

#include "dnsweir/dns/mnemonic.h"

#include <ldns/ldns.h>
#include <stdlib.h>

static void print_section(FILE *out, const char *name, const ldns_rr_list *records,
                          bool are_questions)
{
    if (ldns_rr_list_rr_count(records) == 0)
        return;
    if (name != NULL)
        fprintf(out, "\n;; %s SECTION:\n", name);
    for (size_t i = 0; i < ldns_rr_list_rr_count(records); i++) {
        fputs(are_questions ? ";" : "", out);
        ldns_rr_print_fmt(out, ldns_output_format_nocomments, ldns_rr_list_rr(records, i));
    }
}

static void print_header(FILE *out, const struct message *message)
{
    static const struct {
        uint16_t bit;
        const char *name;
    } flags[] = {{DNS_FLAG_QR, "qr"}, {DNS_FLAG_AA, "aa"}, {DNS_FLAG_TC, "tc"}, {DNS_FLAG_RD, "rd"},
                 {DNS_FLAG_RA, "ra"}, {DNS_FLAG_AD, "ad"}, {DNS_FLAG_CD, "cd"}};
    char rcode[MNEMONIC_SIZE];

    fprintf(out, ";; ->>HEADER<<- opcode: QUERY, status: %s, id: %u\n;; flags:",
            rcode_to_text(message->rcode, rcode), message->id);
    for (size_t i = 0; i < sizeof flags / sizeof *flags; i++) {
        if ((message->flags & flags[i].bit) != 0)
            fprintf(out, " %s", flags[i].name);
    }
    fprintf(out, "; QUERY: %d, ANSWER: %u, AUTHORITY: %u, ADDITIONAL: %u\n",
            message->question_size > 0, message->counts[DNS_ANSWER], message->counts[DNS_AUTHORITY],
            message->counts[DNS_ADDITIONAL]);
}

static void print_edns(FILE *out, const struct edns *edns)
{
    struct edns_option option;

    fprintf(out, "\n;; OPT PSEUDOSECTION:\n; EDNS: version: %u, flags:%s; udp: %u\n", edns->version,
            edns->dnssec_ok ? " do" : "", edns->udp_size);
    if (edns->keepalive == KEEPALIVE_TIMEOUT)
        fprintf(out, "; TCP KEEPALIVE: %.1f secs\n", edns->keepalive_ms / 1000.0);
    for (size_t at = 0; edns_next_option(edns, &at, &option);) {
        if (option.code == EDNS_EXTENDED_ERROR && option.size >= 2)
            fprintf(out, "; EDE: %u\n", load16(option.data));
        else if (option.code != EDNS_KEEPALIVE)
            fprintf(out, "; OPT=%u: %u bytes\n", option.code, option.size);
    }
}

bool message_print(FILE *out, const struct message *message, bool only_answers)
{
    ldns_pkt *packet = NULL;

    if (ldns_wire2pkt(&packet, message->wire, message->size) != LDNS_STATUS_OK)
        return false;
    if (only_answers) {
        print_section(out, NULL, ldns_pkt_answer(packet), false);
    } else {
        print_header(out, message);
        if (message->edns.present)
            print_edns(out, &message->edns);
        print_section(out, "QUESTION", ldns_pkt_question(packet), true);
        print_section(out, "ANSWER", ldns_pkt_answer(packet), false);
        print_section(out, "AUTHORITY", ldns_pkt_authority(packet), false);
        print_section(out, "ADDITIONAL", ldns_pkt_additional(packet), false);
        fputc('\n', out);
    }
    ldns_pkt_free(packet);
    return true;
}
