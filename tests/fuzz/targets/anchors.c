/* The first step is a file, which is read as anchors of any form and as RFC 5011's state. Each
 * further step is a DNSKEY that the first zone shows, after so many days as its options say. */
#include "../harness/fuzz.h"

#include "../../../proxy/validator/state_file.h"
#include "dnsweir/dnssec/anchor_file.h"

#include <string.h>
#include <time.h>

enum { DAY = 86400, KEY_SIGNS = 1, KEY_ENDS_SET = 2, KEY_STARTS_SET = 4 };

void fuzz_setup(void)
{
}

/* What is saved must be read back, or a restart would lose it. */
static void check_saving(const struct trust_points *points)
{
    struct trust_points again = {0};
    const char *reason = NULL;
    char *text = state_to_text(points);

    REQUIRE(text != NULL);
    REQUIRE(state_file_read(&again, folder_write('b', text, strlen(text)), &reason) == STATE_READ);
    char *text_again = state_to_text(&again);
    REQUIRE(text_again != NULL && strcmp(text, text_again) == 0);
    free(text_again);
    free(again.points);
    free(text);
}

static void roll_over(struct trust_point *point, const struct input *input)
{
    struct published_key keys[STEPS_MAX];
    size_t count = 0;
    int64_t now = time(NULL);

    for (const struct step *step = input->steps + 1; step < input->steps + input->count; step++) {
        if ((step->kind & KEY_STARTS_SET) != 0)
            count = 0;
        if (step->size > KEY_HEADER_SIZE)
            keys[count++] = (struct published_key){step->bytes, step->size, step->kind & KEY_SIGNS};
        now += (int64_t)step->options * DAY;
        if ((step->kind & KEY_ENDS_SET) != 0)
            trust_point_observe(point, keys, count, now, true);
        REQUIRE(point->count <= TRACKED_KEYS_MAX);
    }
    check_saving(&(struct trust_points){point, 1});
}

static void read_as_anchors(const char *path, const struct input *input)
{
    struct anchor_set set = {0};
    struct anchor_set untimely = {0};
    struct anchor_file file = {.set = &set, .untimely = &untimely, .at = time(NULL)};
    bool is_read = anchor_file_read(&file, path);

    REQUIRE(is_read ? set.count > 0 : file.mistake != NULL);
    for (const struct anchor *anchor = set.anchors; is_read && anchor < set.anchors + set.count;
         anchor++) {
        REQUIRE(anchor->count > 0 && anchor_for(&set, &anchor->zone) == anchor);
        for (const struct ds *ds = anchor->ds; ds < anchor->ds + anchor->count; ds++)
            REQUIRE(ds->size == KEY_HEADER_SIZE + digest_size(ds->data[DS_DIGEST_TYPE]));
    }
    if (is_read) {
        struct trust_point point = {.zone = set.anchors[0].zone};
        trust_point_configure(&point, &set.anchors[0], KEY_ACCEPTED, file.at);
        roll_over(&point, input);
    }
    if (is_read && file.form == FORM_XML)
        REQUIRE(why_not_replace(path, &file) == NULL);
    anchor_set_free(&set);
    anchor_set_free(&untimely);
}

static void read_as_state(const char *path, const struct input *input)
{
    struct trust_points points = {0};
    const char *reason = NULL;

    if (state_file_read(&points, path, &reason) != STATE_READ) {
        REQUIRE(reason != NULL && points.count == 0);
        return;
    }
    check_saving(&points);
    if (points.count > 0)
        roll_over(&points.points[0], input);
    free(points.points);
}

void fuzz_one(const struct input *input)
{
    if (input->count == 0)
        return;
    const char *path = folder_write('a', input->steps[0].bytes, input->steps[0].size);
    read_as_anchors(path, input);
    read_as_state(path, input);
}
