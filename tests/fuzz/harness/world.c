/* Stand-ins for all that would make two runs of one input differ, or let one reach a network. */
#include "fuzz.h"

#include "dnsweir/dnssec/key.h"
#include "dnsweir/net/socket.h"

#include <net/if.h>
#include <openssl/ssl.h>
#include <pwd.h>
#include <sodium.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

WRAPS(clock_gettime);
WRAPS(time);
WRAPS(event_add);
WRAPS(socket);
WRAPS(connect);
WRAPS(socket_path_mtu);
WRAPS(if_nametoindex);
WRAPS(if_indextoname);
WRAPS(getpwnam_r);
WRAPS(SSL_CTX_set_default_verify_paths);
WRAPS(public_key_verifies);

/* In May 2026, when the seeds' signatures are valid. */
enum { DATE = 1780000000 };

/* Probes repeat for good, so a long wait jumps once it has fired so many timers. */
enum { TIMERS_PER_WAIT = 32 };

static uint64_t now;
static uint64_t draws;
static int peer = -1;
unsigned world_signatures_accepted;

int wrap_clock_gettime(clockid_t clock, struct timespec *result)
{
    if (clock != CLOCK_MONOTONIC)
        return real_clock_gettime(clock, result);
    *result = (struct timespec){(time_t)(now / SECOND), (long)(now % SECOND * 1000)};
    return 0;
}

time_t wrap_time(time_t *result)
{
    time_t date = DATE + (time_t)(now / SECOND);

    if (result != NULL)
        *result = date;
    return date;
}

/* Only world_turn fires a timer. */
int wrap_event_add(struct event *event, const struct timeval *timeout)
{
    static const struct timeval day = {.tv_sec = 86400};
    return real_event_add(event, timeout != NULL ? &day : NULL);
}

static void close_peer(void)
{
    if (peer >= 0)
        close(peer);
    peer = -1;
}

int wrap_socket(int family, int type, int protocol)
{
    int pair[2];

    (void)family;
    (void)type;
    (void)protocol;
    close_peer();
    REQUIRE(socketpair(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK, 0, pair) == 0);
    peer = pair[1];
    return pair[0];
}

int wrap_connect(int fd, __CONST_SOCKADDR_ARG address, socklen_t size)
{
    (void)fd;
    (void)address;
    (void)size;
    return 0;
}

size_t wrap_socket_path_mtu(const union address *address)
{
    return address->any.sa_family == AF_INET ? 1500 : SIZE_MAX;
}

int world_peer(void)
{
    return peer;
}

unsigned wrap_if_nametoindex(const char *name)
{
    return strcmp(name, "lo") == 0;
}

char *wrap_if_indextoname(unsigned index, char name[IF_NAMESIZE])
{
    return index == 1 ? memcpy(name, "lo", sizeof "lo") : NULL;
}

int wrap_getpwnam_r(const char *name, struct passwd *entry, char *strings, size_t size,
                    struct passwd **found)
{
    (void)strings;
    (void)size;
    *entry = (struct passwd){.pw_uid = UINT16_MAX - 1, .pw_gid = UINT16_MAX - 1};
    *found = strcmp(name, "nobody") == 0 ? entry : NULL;
    return 0;
}

int wrap_SSL_CTX_set_default_verify_paths(SSL_CTX *context)
{
    (void)context;
    return 1;
}

bool wrap_public_key_verifies(struct public_key *key, const uint8_t *data, size_t size,
                              const uint8_t *signature, size_t signature_size)
{
    bool holds = signature_size == 1
                     ? signature[0] != 0
                     : real_public_key_verifies(key, data, size, signature, signature_size);

    world_signatures_accepted += holds;
    return holds;
}

static void draw_bytes(void *const bytes, const size_t size)
{
    uint8_t seed[randombytes_SEEDBYTES] = {0};

    draws++;
    memcpy(seed, &draws, sizeof draws);
    randombytes_buf_deterministic(bytes, size, seed);
}

static uint32_t draw_number(void)
{
    uint32_t number = 0;

    draw_bytes(&number, sizeof number);
    return number;
}

void world_setup(void)
{
    static randombytes_implementation chance = {.random = draw_number, .buf = draw_bytes};

    randombytes_set_implementation(&chance);
    REQUIRE(sodium_init() >= 0);
    REQUIRE(OPENSSL_init_ssl(OPENSSL_INIT_NO_LOAD_CONFIG, NULL) == 1);
    world_reset();
}

void world_reset(void)
{
    now = 1000 * SECOND;
    draws = 0;
    world_signatures_accepted = 0;
    close_peer();
}

static int note_if_earlier(const struct event_base *base, const struct event *event, void *context)
{
    struct timer **first = context;
    struct timer *timer = event_get_callback_arg(event);

    (void)base;
    if (event_get_events(event) == 0 && (*first == NULL || timer->armed_for < (*first)->armed_for))
        *first = timer;
    return 0;
}

static struct timer *next_timer(struct loop *loop)
{
    struct timer *first = NULL;

    event_base_foreach_event(loop->base, note_if_earlier, &first);
    return first;
}

void world_turn(struct loop *loop)
{
    struct timer *timer = next_timer(loop);

    if (timer != NULL && timer->armed_for <= now)
        event_active(&timer->event, EV_TIMEOUT, 1);
    loop->now = 0;
    REQUIRE(event_base_loop(loop->base, EVLOOP_ONCE | EVLOOP_NONBLOCK) >= 0);
    loop_run_tasks(loop);
}

void world_wait(struct loop *loop, uint64_t duration)
{
    uint64_t end = now + duration;

    for (int i = 0; i < TIMERS_PER_WAIT; i++) {
        const struct timer *timer = next_timer(loop);
        if (timer == NULL || timer->armed_for > end)
            break;
        now = later(now, timer->armed_for);
        world_turn(loop);
    }
    now = end;
    world_turn(loop);
}
