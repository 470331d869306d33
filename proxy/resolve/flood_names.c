/* Knows the reverse trees, the usual registry suffixes, and the SOA of a denial. */
#include "flood_names.h"

#include "dnsweir/dns/record.h"

/* Countries register names below these, as in co.uk and com.au. */
static bool is_registry_label(const uint8_t *label)
{
    static const char labels[][4] = {"ac",  "biz", "co", "com", "ed",  "edu", "gen", "go",  "gob",
                                     "gov", "gr",  "gv", "id",  "in",  "ltd", "me",  "mil", "ne",
                                     "net", "nom", "or", "org", "plc", "sch", "web"};
    char text[4] = "";

    if (label[0] >= sizeof text)
        return false;
    memcpy(text, label + 1, label[0]);
    for (size_t i = 0; i < sizeof labels / sizeof *labels; i++) {
        if (memcmp(text, labels[i], sizeof text) == 0)
            return true;
    }
    return false;
}

struct flood_depths flood_depths_for(const struct name *name, const uint8_t *offsets, size_t count)
{
    static const char ipv4[] = "\7in-addr\4arpa";
    static const char ipv6[] = "\3ip6\4arpa";

    if (count > 2) {
        const uint8_t *suffix = name->wire + offsets[count - 2];
        size_t size = (size_t)(name->size - offsets[count - 2]);

        if (name->wire[offsets[count - 1]] == 2 && is_registry_label(suffix))
            return (struct flood_depths){3, 1};
        /* /8, /16 and /24 */
        if (size == sizeof ipv4 && memcmp(suffix, ipv4, sizeof ipv4) == 0)
            return (struct flood_depths){3, 1};
        /* /32, /48, /64 and /80 */
        if (size == sizeof ipv6 && memcmp(suffix, ipv6, sizeof ipv6) == 0)
            return (struct flood_depths){10, 4};
    }
    return (struct flood_depths){2, 1};
}

static bool is_octet_or_nibble(const uint8_t *label)
{
    if (label[0] == 1 && label[1] >= 'a' && label[1] <= 'f')
        return true;
    for (size_t i = 1; i <= label[0]; i++) {
        if (label[i] < '0' || label[i] > '9')
            return false;
    }
    return label[0] >= 1 && label[0] <= 3;
}

bool name_is_address_lookup(const struct name *name)
{
    const uint8_t *label = name->wire;

    for (size_t i = 0; i < 4; i++, label += 1 + label[0]) {
        if (!is_octet_or_nibble(label))
            return false;
    }
    return true;
}

size_t denying_zone_labels(const struct message *response)
{
    struct reader in = message_records(response);
    struct name zone;

    /* After an alias, the SOA is that of its target. */
    if (response->counts[DNS_ANSWER] > 0)
        return 0;
    for (size_t i = 0; i < response->counts[DNS_AUTHORITY]; i++) {
        struct record record = record_read(&in);
        if (record.type == DNS_TYPE_SOA &&
            name_from_wire(&zone, response->wire, response->size, &record.start) &&
            name_within(&response->name, &zone))
            return name_label_count(&zone);
    }
    return 0;
}
