/* The state of one load, and how mistakes are reported. Loading goes on after a mistake, so that
 * the operator sees them all at once. */
#pragma once

#include "dnsweir/policy.h"
#include "document.h"

struct loader {
    const struct policy_source *source;
    struct policy *policy;
    FILE *errors;
    const char *origin; /* the file or command-line option being read */
    size_t mistakes;
};

/* Writes "ORIGIN:LINE: PATH: message", without the parts that `node` lacks; it may be NULL.
 * The user's text goes through quote() first. */
__attribute__((format(printf, 3, 4))) void report(struct loader *loader, const struct node *node,
                                                  const char *format, ...);

/* Reports `bad value VALUE: WRONG; allowed: ALLOWED`. `wrong` may be NULL. */
void report_value(struct loader *loader, const struct node *node, const char *wrong,
                  const char *allowed);

/* Passes `memory` through, and reports it if it is NULL. */
void *allocated(struct loader *loader, void *memory);

enum { QUOTE_BYTES_MAX = 80 };

struct quoted {
    char text[QUOTE_BYTES_MAX * sizeof "\\xff"];
};

/* In double quotes, as printable ASCII, and cut short if long. */
struct quoted quote(const char *text);

/* A list of choices for a message, cut short if long. All zeros is empty. */
struct choices {
    char text[400];
    bool full;
};

void choices_add(struct choices *choices, const char *word);

/* Reads the JSON in `text`, where `text[size]` is 0. NULL after reporting why not. */
struct node *read_json(struct loader *loader, const char *text, size_t size);
struct node *read_json_file(struct loader *loader, const char *path);

/* Calls `read` with command-line values as if they were a list in a file. */
void read_option(struct loader *loader, const char *option, const char *const *values, size_t count,
                 void (*read)(struct loader *, const struct node *));
