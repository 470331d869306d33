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

/* The memory that qrp_assembly_begin takes for a page that fits, and that an assembly holds. */
size_t qrp_assembly_cost(const struct qrp_response *page);
size_t qrp_assembly_size(const struct qrp_assembly *assembly);

/* Begins with the shape of `page`, and with the pages that its COUNT announces in flight. False
 * without memory. */
bool qrp_assembly_begin(struct qrp_assembly *assembly, const struct qrp_response *page);
void qrp_assembly_clear(struct qrp_assembly *assembly);

/* False if the page, which fits, was here already. */
bool qrp_assembly_add(struct qrp_assembly *assembly, const struct qrp_response *page);

/* Puts up to `most` neighbouring pages in flight, unsent ones before lost ones. The count is 0 if
 * there are none. */
struct qrp_pages qrp_assembly_ask(struct qrp_assembly *assembly, uint8_t most);

/* Gives those of these pages that are in flight another state. Returns how many that were. */
uint32_t qrp_assembly_release(struct qrp_assembly *assembly, uint32_t first, uint32_t count,
                              enum qrp_page_state state);
bool qrp_assembly_awaits(const struct qrp_assembly *assembly, uint32_t first, uint32_t count);
