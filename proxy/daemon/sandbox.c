/* The system calls that the running proxy may make, and the filter that is built from them. */
#include "sandbox.h"

#include "dnsweir/log/log.h"

#include <errno.h>
#include <seccomp.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

/* By name, with the variants that other architectures and C libraries use; those that this
 * architecture lacks are passed over. */
static const char allowed_calls[] =
    /* Sockets, beside those below that have conditions. */
    "accept accept4 bind connect getpeername getsockname getsockopt setsockopt shutdown "
    "recv recvfrom recvmsg recvmmsg recvmmsg_time64 send sendto sendmsg sendmmsg "
    /* The event loop. */
    "epoll_ctl epoll_wait epoll_pwait epoll_pwait2 poll ppoll ppoll_time64 "
    /* Files: a reload, the log, and the anchors' state. */
    "open openat close read readv pread64 write writev lseek _llseek fcntl fcntl64 getdents64 "
    "stat stat64 lstat lstat64 fstat fstat64 newfstatat fstatat64 statx getcwd "
    "access faccessat faccessat2 readlink readlinkat "
    "fchmod fchown fchown32 fsync rename renameat renameat2 unlink unlinkat "
    /* Memory, locks, time and randomness. */
    "brk mmap mmap2 munmap mremap mprotect madvise futex futex_time64 set_robust_list rseq "
    "sched_yield sched_getaffinity sysinfo uname getrandom gettimeofday time "
    "clock_gettime clock_gettime64 clock_nanosleep clock_nanosleep_time64 nanosleep "
    /* The process itself. */
    "getpid gettid getuid getuid32 geteuid geteuid32 getgid getgid32 getegid getegid32 "
    "rt_sigaction rt_sigprocmask rt_sigreturn sigreturn restart_syscall exit exit_group "
#if defined __SANITIZE_ADDRESS__ || defined __SANITIZE_THREAD__
    "clone prctl ptrace wait4 getppid sigaltstack prlimit64 getdents pipe2 getrusage "
#endif
    ;

/* A C library that meets ENOSYS falls back on an older call, as it would on an older kernel. Under
 * the sanitizers a call that is missing above must show instead. */
#ifdef __SANITIZE_ADDRESS__
#define OTHERWISE SCMP_ACT_KILL_PROCESS
#else
#define OTHERWISE SCMP_ACT_ERRNO(ENOSYS)
#endif

/* Each returns 0 or a negative errno. */
static int allow_by_name(scmp_filter_ctx filter)
{
    char names[sizeof allowed_calls];
    char *rest = memcpy(names, allowed_calls, sizeof names);
    int error = 0;

    for (const char *name; error == 0 && (name = strsep(&rest, " ")) != NULL;) {
        int number = seccomp_syscall_resolve_name(name);
        if (number != __NR_SCMP_ERROR)
            error = seccomp_rule_add(filter, SCMP_ACT_ALLOW, number, 0);
    }
    return error;
}

static int allow_with_conditions(scmp_filter_ctx filter)
{
    const struct {
        int call;
        unsigned argument;
        scmp_datum_t value;
    } rules[] = {
        {SCMP_SYS(socket), 0, AF_INET},
        {SCMP_SYS(socket), 0, AF_INET6},
        {SCMP_SYS(socket), 0, AF_UNIX},
        {SCMP_SYS(socket), 0, AF_NETLINK},
        {SCMP_SYS(ioctl), 1, FIONREAD},
        {SCMP_SYS(ioctl), 1, TCGETS},
        {SCMP_SYS(ioctl), 1, SIOCGIFINDEX},
        {SCMP_SYS(ioctl), 1, SIOCGIFNAME},
        {SCMP_SYS(kill), 0, (scmp_datum_t)getpid()},
        {SCMP_SYS(tgkill), 0, (scmp_datum_t)getpid()},
    };
    int error = 0;

    for (size_t i = 0; error == 0 && i < sizeof rules / sizeof *rules; i++)
        error = seccomp_rule_add(filter, SCMP_ACT_ALLOW, rules[i].call, 1,
                                 SCMP_CMP(rules[i].argument, SCMP_CMP_EQ, rules[i].value, 0));
    return error;
}

static int install(scmp_filter_ctx filter)
{
    int error = seccomp_attr_set(filter, SCMP_FLTATR_CTL_TSYNC, 1);
    if (error == 0)
        error = allow_by_name(filter);
    if (error == 0)
        error = allow_with_conditions(filter);
    return error == 0 ? seccomp_load(filter) : error;
}

void sandbox_enter(void)
{
    scmp_filter_ctx filter = seccomp_init(OTHERWISE);
    int error = filter != NULL ? install(filter) : -ENOMEM;

    if (error != 0)
        LOG(LEVEL_WARNING, "sandbox_unavailable", LOG_TEXT("error", strerror(-error)),
            LOG_TEXT("remedy", "use a kernel with seccomp filters, or set \"sandbox\": false"));
    seccomp_release(filter);
}
