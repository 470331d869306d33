/* The state of one load, and how mistakes are reported. Loading goes on after a mistake, so that
 * the operator sees them all at once. */
#pragma once

#include "dnsweir/policy/load.h"
#include "document.h"

struct loader {
    const struct policy_source *source;
    struct policy *policy;
    FILE *errors;
    FILE *warnings;
    const char *origin; /* the file or command-line option being read */
    size_t mistakes;
    struct tls_context *system_trust; /* the first that read the system's CAs */
};

/* Counts a mistake, and writes "ORIGIN:LINE: PATH: message" without the parts that `node` lacks; it
 * may be NULL. The user's text must go through quote() first. */
__attribute__((format(printf, 3, 4))) void report(struct loader *loader, const struct node *node,
                                                  const char *format, ...);

/* As report, for what is allowed but surely not meant. It goes to policy.warnings, and the load
 * does not fail. */
__attribute__((format(printf, 3, 4))) void warn(struct loader *loader, const struct node *node,
                                                const char *format, ...);

/* Reports `bad value VALUE: WRONG; allowed: ALLOWED`. `wrong` may be NULL. */
void report_value(struct loader *loader, const struct node *node, const char *wrong,
                  const char *allowed);

/* Returns `memory`, after reporting "out of memory" if it is NULL. */
void *allocated(struct loader *loader, void *memory);

enum { QUOTE_BYTES_MAX = 80 };

struct quoted {
    char text[QUOTE_BYTES_MAX * sizeof "\\xff"];
};

/* Returns `text` in double quotes, as printable ASCII, and cut short if long. */
struct quoted quote(const char *text);

/* A list of choices for a message, cut short if long. All zeros is empty. */
struct choices {
    char text[400];
    bool full;
    const char *typed; /* optional: what the user wrote instead */
    size_t distance;
    char hint[100]; /* names the choice nearest to it, if any is near */
};

/* Adds `word` as a choice, and as a candidate for the hint. `shown` is how the list spells it, or
 * NULL to leave it out of the list. */
void choices_add(struct choices *choices, const char *word, const char *shown);

/* Returns the hint, as a `wrong` for report_value, or `otherwise` if no choice is near. */
const char *choices_hint(const struct choices *choices, const char *otherwise);

/* Parses `text`, which may have comments and trailing commas. Returns the root, for document_free,
 * or NULL after reporting why. */
struct node *read_json(struct loader *loader, const char *text);

/* As read_json, for the file at `path`. */
struct node *read_json_file(struct loader *loader, const char *path);

/* Calls `read` with command-line values as if they were a list in a file, whose nodes are valid
 * during that call. Mistakes are said to be in `option`. */
void read_option(struct loader *loader, const char *option, const char *const *values, size_t count,
                 void (*read)(struct loader *, const struct node *));
