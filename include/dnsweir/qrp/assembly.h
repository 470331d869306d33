/* A payload that arrives in pages: which are here, which are asked for, and which to ask for next.
 */
#pragma once

#include "dnsweir/qrp/packet.h"

enum qrp_page_state { PAGE_UNSENT, PAGE_ASKED, PAGE_LOST, PAGE_HERE };

/* All zeros is one that has not begun. */
struct qrp_assembly {
    uint8_t *message; /* room for a DNS ID, then the payload */
    uint8_t *states;
    uint32_t total;
    uint64_t cookie;
    uint16_t page_size;
    uint32_t page_count;
    uint32_t missing;
    uint32_t in_flight;
};

/* True if the page agrees with itself, and with the assembly if that has begun. */
bool qrp_assembly_fits(const struct qrp_assembly *assembly, const struct qrp_response *page);

/* Returns the memory that qrp_assembly_begin would take for `page`, which fits. */
size_t qrp_assembly_cost(const struct qrp_response *page);

/* Returns the memory that the assembly holds: 0 if it has not begun. */
size_t qrp_assembly_size(const struct qrp_assembly *assembly);

/* Allocates the payload that `page`, which fits, is part of, and marks the pages that its COUNT
 * announces as in flight. It does not add `page`. Returns false without memory. */
bool qrp_assembly_begin(struct qrp_assembly *assembly, const struct qrp_response *page);

/* Frees the payload, and leaves an assembly that has not begun. */
void qrp_assembly_clear(struct qrp_assembly *assembly);

/* Copies in `page`, which fits. Returns false if it was here already. */
bool qrp_assembly_add(struct qrp_assembly *assembly, const struct qrp_response *page);

/* Marks up to `most` neighbouring pages as in flight, unsent ones before lost ones, and returns
 * them for a follow-up. The count is 0 if there are none. */
struct qrp_pages qrp_assembly_ask(struct qrp_assembly *assembly, uint8_t most);

/* Sets to `state` those of the `count` pages from `first` that are in flight, and returns their
 * number. The pages must exist. */
uint32_t qrp_assembly_release(struct qrp_assembly *assembly, uint32_t first, uint32_t count,
                              enum qrp_page_state state);

/* True if any of the `count` pages from `first`, which must exist, is in flight. */
bool qrp_assembly_awaits(const struct qrp_assembly *assembly, uint32_t first, uint32_t count);
