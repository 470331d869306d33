/* Reads a rule's `records` from zone-file text, and checks that they go together. */
#include "dnsweir/policy/match/rule_set.h"
#include "sections.h"

#include "dnsweir/dns/presentation.h"

#include <stdlib.h>

enum { RECORD_TTL_DEFAULT = 60, RECORDS_SIZE_MAX = 60000 };

static const char record_allowed[] = "[NAME] [TTL] TYPE DATA as in a zone file, such as \"A "
                                     "192.168.1.9\" or \"300 MX 10 mail.example.com\"";

static bool same_owner(const struct local_record *a, const struct local_record *b)
{
    return a->owner == NULL || b->owner == NULL ||
           (a->owner_size == b->owner_size && memcmp(a->owner, b->owner, a->owner_size) == 0);
}

/* The last record starts at `last`. */
static const char *why_it_does_not_fit(const struct local_records *records, size_t last)
{
    struct local_record added = {0};
    struct local_record other;
    size_t end = last;

    local_records_next(records, &end, &added);
    if (added.owner != NULL && added.owner[0] == 1 && added.owner[1] == '*')
        return "there are no wildcards; leave the name out, and match a suffix";
    for (size_t at = 0; at < last && local_records_next(records, &at, &other);) {
        if ((added.type == DNS_TYPE_CNAME || other.type == DNS_TYPE_CNAME) &&
            same_owner(&added, &other))
            return "a name with a CNAME can have no other record";
    }
    return NULL;
}

static void warn_if_unmatched(struct loader *loader, const struct node *node,
                              const struct local_records *records, size_t offset, size_t rule)
{
    struct local_record record = {0};
    struct name owner;

    local_records_next(records, &offset, &record);
    if (record.owner != NULL &&
        name_from_wire(&owner, record.owner, record.owner_size, &(size_t){0}) &&
        !rule_set_may_name(loader->policy->rules, rule, &owner))
        warn(loader, node, "the record is never given: the rule does not match its name");
}

void load_records(struct loader *loader, const struct node *list, size_t rule)
{
    struct local_records *records = &loader->policy->rules->rules[rule].records;

    if (read_count(loader, list) == 0)
        return;
    struct writer out = {.wire = allocated(loader, malloc(RECORDS_SIZE_MAX)),
                         .capacity = RECORDS_SIZE_MAX};
    for (const struct node *item = items_first(list); item && out.wire && !out.failed;
         item = items_next(list, item)) {
        size_t start = out.size;
        const char *wrong = record_from_text(&out, node_text(item) != NULL ? node_text(item) : "",
                                             RECORD_TTL_DEFAULT);
        if (out.failed)
            wrong = "the rule's records exceed 60,000 bytes";
        else if (wrong == NULL)
            wrong = why_it_does_not_fit(&(struct local_records){out.wire, out.size}, start);
        if (wrong != NULL) {
            report_value(loader, item, wrong, record_allowed);
            out.size = start;
        } else {
            warn_if_unmatched(loader, item, &(struct local_records){out.wire, out.size}, start,
                              rule);
        }
    }
    uint8_t *fitted = realloc(out.wire, out.size + 1);
    *records = (struct local_records){fitted != NULL ? fitted : out.wire, out.size};
}
