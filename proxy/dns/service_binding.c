/* Reads the parameters of SVCB and HTTPS records, and writes them without their hints. */
#include "dnsweir/dns/service_binding.h"

enum { KEY_MANDATORY = 0, KEY_IPV4_HINT = 4, KEY_IPV6_HINT = 6 };

struct parameter {
    uint16_t key;
    uint16_t size;
    const uint8_t *value;
};

static bool next_parameter(struct reader *in, struct parameter *parameter)
{
    if (in->at == in->size)
        return false;
    parameter->key = read16(in);
    parameter->size = read16(in);
    parameter->value = in->wire + in->at;
    return read_skip(in, parameter->size);
}

bool service_binding_read(struct service_binding *binding, const uint8_t *wire,
                          const struct record *record)
{
    struct reader in = {.wire = wire, .size = record->end, .at = record->data};
    long previous = -1;

    binding->is_alias = read16(&in) == 0;
    memset(binding->hints, 0, sizeof binding->hints);
    size_t target_at = in.at;
    /* A compressed target would mean another name once the record is moved. */
    if (in.failed || !name_from_wire(&binding->target, wire, in.size, &in.at) ||
        in.at - target_at != binding->target.size)
        return false;
    binding->is_for_owner = binding->target.size == 1;
    if (binding->is_for_owner)
        name_from_wire(&binding->target, wire, in.size, &(size_t){record->start});
    for (struct parameter parameter; next_parameter(&in, &parameter); previous = parameter.key) {
        if (parameter.key <= previous)
            return false;
        if (parameter.key == KEY_IPV4_HINT || parameter.key == KEY_IPV6_HINT)
            binding->hints[parameter.key == KEY_IPV4_HINT ? HINT_IPV4 : HINT_IPV6] =
                (struct hint){parameter.value, parameter.size};
    }
    return !in.failed;
}

static bool is_removed(uint16_t key, unsigned families)
{
    return (key == KEY_IPV4_HINT && (families & 1U << HINT_IPV4) != 0) ||
           (key == KEY_IPV6_HINT && (families & 1U << HINT_IPV6) != 0);
}

/* An empty list is not allowed, so it goes with its last key. */
static void write_mandatory(struct writer *out, const struct parameter *list, unsigned families)
{
    size_t kept = 0;

    for (size_t at = 0; at + 2 <= list->size; at += 2)
        kept += !is_removed(load16(list->value + at), families);
    if (kept == 0)
        return;
    write16(out, KEY_MANDATORY);
    write16(out, 2 * kept);
    for (size_t at = 0; at + 2 <= list->size; at += 2) {
        if (!is_removed(load16(list->value + at), families))
            write_bytes(out, list->value + at, 2);
    }
}

void service_binding_add_without(struct builder *builder, enum dns_section section,
                                 const uint8_t *wire, const struct record *record,
                                 unsigned families)
{
    struct reader in = {.wire = wire, .size = record->end, .at = record->data + 2};
    struct writer *out = builder->out;
    struct record head = *record;

    read_skip_name(&in);
    head.end = in.at;
    builder_add(builder, section, wire, &head);
    size_t length_at = out->size - (head.end - head.data) - 2;
    for (struct parameter parameter; next_parameter(&in, &parameter);) {
        if (parameter.key == KEY_MANDATORY) {
            write_mandatory(out, &parameter, families);
        } else if (!is_removed(parameter.key, families)) {
            write16(out, parameter.key);
            write16(out, parameter.size);
            write_bytes(out, parameter.value, parameter.size);
        }
    }
    patch_length(out, length_at);
}
