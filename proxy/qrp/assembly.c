/* Checks each page against its transfer, copies it into place, and tracks the state of every
 * page. */
#include "dnsweir/qrp/assembly.h"

#include <stdlib.h>

enum { PAGES_MAX = 1 << 24 };

static uint32_t pages_in(const struct qrp_response *page)
{
    return (page->total - 1) / page->pages.page_size + 1;
}

bool qrp_assembly_fits(const struct qrp_assembly *assembly, const struct qrp_response *page)
{
    const struct qrp_pages *pages = &page->pages;

    if (pages->page_size == 0 || page->total == 0 || pages_in(page) > PAGES_MAX ||
        pages->page >= pages_in(page) || pages->count == 0 || pages->count > pages_in(page))
        return false;
    uint32_t left = page->total - pages->page * pages->page_size;
    if (page->size != (left < pages->page_size ? left : pages->page_size))
        return false;
    return assembly->message == NULL ||
           (page->total == assembly->total && pages->cookie == assembly->cookie &&
            pages->page_size == assembly->page_size);
}

size_t qrp_assembly_cost(const struct qrp_response *page)
{
    return DNS_ID_SIZE + (size_t)page->total + pages_in(page);
}

size_t qrp_assembly_size(const struct qrp_assembly *assembly)
{
    return assembly->message != NULL ? DNS_ID_SIZE + (size_t)assembly->total + assembly->page_count
                                     : 0;
}

bool qrp_assembly_begin(struct qrp_assembly *assembly, const struct qrp_response *page)
{
    uint8_t *memory = calloc(1, qrp_assembly_cost(page));

    if (memory == NULL)
        return false;
    *assembly = (struct qrp_assembly){
        .message = memory,
        .states = memory + DNS_ID_SIZE + page->total,
        .total = page->total,
        .cookie = page->pages.cookie,
        .page_size = page->pages.page_size,
        .page_count = pages_in(page),
        .missing = pages_in(page),
    };
    qrp_assembly_ask(assembly, page->pages.count);
    return true;
}

void qrp_assembly_clear(struct qrp_assembly *assembly)
{
    free(assembly->message);
    *assembly = (struct qrp_assembly){0};
}

bool qrp_assembly_add(struct qrp_assembly *assembly, const struct qrp_response *page)
{
    uint8_t *state = &assembly->states[page->pages.page];

    if (*state == PAGE_HERE)
        return false;
    assembly->in_flight -= *state == PAGE_ASKED;
    assembly->missing--;
    *state = PAGE_HERE;
    memcpy(assembly->message + DNS_ID_SIZE + (size_t)page->pages.page * assembly->page_size,
           page->data, page->size);
    return true;
}

struct qrp_pages qrp_assembly_ask(struct qrp_assembly *assembly, uint8_t most)
{
    struct qrp_pages pages = {.cookie = assembly->cookie, .page_size = assembly->page_size};
    uint8_t *first = memchr(assembly->states, PAGE_UNSENT, assembly->page_count);

    if (first == NULL)
        first = memchr(assembly->states, PAGE_LOST, assembly->page_count);
    if (first == NULL)
        return pages;
    uint8_t wanted = *first;
    pages.page = (uint32_t)(first - assembly->states);
    while (pages.count < most && pages.page + pages.count < assembly->page_count &&
           first[pages.count] == wanted)
        first[pages.count++] = PAGE_ASKED;
    assembly->in_flight += pages.count;
    return pages;
}

uint32_t qrp_assembly_release(struct qrp_assembly *assembly, uint32_t first, uint32_t count,
                              enum qrp_page_state state)
{
    uint32_t released = 0;

    for (uint32_t page = first; page < first + count; page++) {
        if (assembly->states[page] == PAGE_ASKED) {
            assembly->states[page] = (uint8_t)state;
            released++;
        }
    }
    assembly->in_flight -= released;
    return released;
}

bool qrp_assembly_awaits(const struct qrp_assembly *assembly, uint32_t first, uint32_t count)
{
    return memchr(assembly->states + first, PAGE_ASKED, count) != NULL;
}
