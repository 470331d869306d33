/* `dnsweir run`: the main thread starts the service, then answers signals and changes of the host
 * until it stops. */
#include "commands.h"

#include "dnsweir/control/control.h"
#include "dnsweir/daemon/network_watch.h"
#include "dnsweir/daemon/notify.h"
#include "dnsweir/daemon/reload.h"
#include "dnsweir/intercept/conntrack.h"
#include "dnsweir/log/log.h"

#include <errno.h>
#include <malloc.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/signalfd.h>
#include <unistd.h>

static const char usage[] =
    "Usage: dnsweir [run] [-c FILE] [--listen ADDR]... [--upstream URL]...\n"
    "       dnsweir check [-c FILE]\n"
    "       dnsweir explain [-c FILE] NAME [TYPE]\n"
    "       dnsweir firewall print|apply|remove|sync|stopped [-c FILE]\n"
    "       dnsweir ctl status|reload|flush [-c FILE]\n"
    "       dnsweir query URL NAME [TYPE]\n"
    "       dnsweir anchors show|fetch FILE\n"
    "       dnsweir qrp keygen|public|ds ...\n\n"
    "Runs the DNS proxy in the foreground. It logs to standard error by default.\n"
    "SIGHUP reloads the policy. SIGTERM answers the queries in flight and exits.\n";

/* From a worker to the main thread. */
#define SIGNAL_SAVE SIGRTMIN

struct proxy {
    struct service service;
    struct loop loop;
    int signal_fd;
    struct event signalled;
    struct network_watch *watch;
    struct control *control;
    struct request_server *metrics;
    struct notifier notifier;
    struct timer watchdog;
    struct timer report;
    struct stats_totals reported;
    bool is_stopping;
};

static void wake_to_save(void)
{
    kill(getpid(), SIGNAL_SAVE);
}

static uint64_t next_report(const struct proxy *proxy)
{
    uint64_t interval = proxy->service.policy->log.stats_interval_ms * MILLISECOND;
    return interval == 0 ? NEVER : clock_now() + interval;
}

static void report_stats(void *context)
{
    struct proxy *proxy = context;
    struct stats_totals totals = service_totals(&proxy->service);

    stats_log(&totals, &proxy->reported);
    proxy->reported = totals;
    timer_set(&proxy->report, next_report(proxy));
}

static void follow_policy(struct proxy *proxy)
{
    uint64_t due = next_report(proxy);

    proxy->loop.now = 0; /* a load can take seconds */
    timer_set(&proxy->report, due == NEVER ? NEVER : earlier(due, proxy->report.due));
    network_watch_file(proxy->watch, proxy->service.policy->resolv_conf);
}

static struct reload_outcome reload(void *context)
{
    struct proxy *proxy = context;

    notify_reloading(&proxy->notifier);
    struct reload_outcome outcome = service_reload(&proxy->service);
    follow_policy(proxy);
    notify_reloaded(&proxy->notifier, outcome.is_adopted);
    return outcome;
}

static void do_nothing(struct resolver *resolver, void *context)
{
    (void)resolver;
    (void)context;
}

/* A worker that hangs holds this up for good, which is the point. */
static void feed_watchdog(void *context)
{
    struct proxy *proxy = context;

    service_visit(&proxy->service, do_nothing, NULL);
    notify(&proxy->notifier, "WATCHDOG=1");
    timer_set(&proxy->watchdog, clock_now() + proxy->notifier.watchdog_interval);
}

static void on_signal(evutil_socket_t fd, short what, void *context)
{
    struct proxy *proxy = context;
    struct signalfd_siginfo info;

    (void)what;
    if (read(fd, &info, sizeof info) != sizeof info)
        return;
    if ((int)info.ssi_signo == SIGNAL_SAVE) {
        trust_store_save(proxy->service.shared.trust_store);
    } else if (info.ssi_signo == SIGHUP) {
        free(reload(proxy).mistakes);
    } else {
        LOG(LEVEL_INFO, "stopping",
            LOG_TEXT("signal", info.ssi_signo == SIGINT ? "SIGINT" : "SIGTERM"));
        proxy->is_stopping = true;
    }
}

static void on_network_changed(void *context)
{
    service_follow_network(&((struct proxy *)context)->service);
}

static void on_resolv_conf_changed(void *context)
{
    service_follow_resolv_conf(&((struct proxy *)context)->service);
}

static bool open_loop(struct proxy *proxy, const sigset_t *signals)
{
    static const struct network_watch_handlers handlers = {on_network_changed,
                                                           on_resolv_conf_changed};

    proxy->signal_fd = signalfd(-1, signals, SFD_NONBLOCK | SFD_CLOEXEC);
    if (proxy->signal_fd < 0 || !loop_init(&proxy->loop))
        return false;
    timer_init(&proxy->watchdog, &proxy->loop, feed_watchdog, proxy);
    timer_init(&proxy->report, &proxy->loop, report_stats, proxy);
    event_assign(&proxy->signalled, proxy->loop.base, proxy->signal_fd, EV_READ | EV_PERSIST,
                 on_signal, proxy);
    proxy->watch = network_watch_new(&proxy->loop, &handlers, proxy);
    return proxy->watch != NULL && event_add(&proxy->signalled, NULL) == 0;
}

static void close_loop(struct proxy *proxy)
{
    network_watch_free(proxy->watch);
    loop_destroy(&proxy->loop);
    if (proxy->signal_fd >= 0)
        close(proxy->signal_fd);
}

static void serve(struct proxy *proxy)
{
    const struct service *service = &proxy->service;

    malloc_trim(0);
    follow_policy(proxy);
    log_policy(service->policy);
    LOG(LEVEL_INFO, "ready", LOG_TEXT("version", PACKAGE_VERSION),
        LOG_NUMBER("workers", service->worker_count),
        LOG_NUMBER("max_connections", service->sizing.max_connections));
    notify(&proxy->notifier, "READY=1");
    if (proxy->notifier.watchdog_interval > 0)
        feed_watchdog(proxy);
    while (!proxy->is_stopping)
        loop_turn(&proxy->loop);
    notify(&proxy->notifier, "STOPPING=1");
}

static bool open_monitoring(struct proxy *proxy)
{
    static const struct control_handlers handlers = {reload};
    struct service *service = &proxy->service;

    if (service->policy->startup->control.sun_family != 0 &&
        (proxy->control = control_open(&proxy->loop, service, &handlers, proxy)) == NULL)
        return false;
    return service->policy->startup->metrics.any.sa_family == 0 ||
           (proxy->metrics = metrics_open(&proxy->loop, service)) != NULL;
}

/* Under `bypass`, starting and ending change where queries go. */
static void redirect_flows(const struct policy *policy, bool is_running)
{
    if (policy->startup->intercept.mode != INTERCEPT_OFF && policy->startup->intercept.bypass)
        conntrack_forget_dns_flows(is_running ? &policy->startup->intercept : NULL);
}

static bool run_proxy(struct proxy *proxy)
{
    struct service *service = &proxy->service;

    proxy->notifier = notifier_open();
    bool started = open_log_target(service->policy) && service_open(service, wake_to_save) &&
                   open_monitoring(proxy) && service_start(service);
    if (started) {
        redirect_flows(service->policy, true);
        serve(proxy);
    }
    control_close(proxy->control);
    metrics_close(proxy->metrics);
    notifier_close(&proxy->notifier);
    service_drain(service);
    if (started) {
        trust_store_save(service->shared.trust_store);
        report_stats(proxy);
        LOG(LEVEL_INFO, "stopped", LOG_TEXT("reason", "signal"));
    }
    service_destroy(service);
    if (started)
        redirect_flows(service->policy, false);
    return started;
}

int command_run(int argc, char **argv)
{
    struct policy_arguments arguments;
    int status = read_policy_arguments(&arguments, argc, argv, usage);
    sigset_t signals;

    if (status != GO_ON)
        return status;
    /* Every thread inherits the mask, so only on_signal sees these. A reload that is asked
     * for during a long first load must not end the process. */
    sigemptyset(&signals);
    sigaddset(&signals, SIGHUP);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    struct proxy proxy = {
        .service = {.source = &arguments.source, .policy = policy_load(&arguments.source, stderr)}};
    if (proxy.service.policy == NULL)
        return EXIT_FAILURE;
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGNAL_SAVE);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);

    status = EXIT_FAILURE;
    if (!open_loop(&proxy, &signals) ||
        !log_open(proxy.service.policy->startup->log_format, proxy.service.policy->log.level)) {
        perror("dnsweir: cannot start");
    } else {
        status = run_proxy(&proxy) ? EXIT_SUCCESS : EXIT_FAILURE;
        log_stop();
    }
    close_loop(&proxy);
    policy_free(proxy.service.policy);
    return status;
}
