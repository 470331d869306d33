#include "stub.h"

#include "dnsweir/dns/dns.h"

#include <arpa/inet.h>
#include <errno.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/epoll.h>

static uint8_t record[16] = "\xc0\x0c\0\1\0\1\0\0\0\x3c\0\4\xc0\0\2\1";

int check(int result)
{
    if (result < 0) {
        perror(program_invocation_short_name);
        exit(EXIT_FAILURE);
    }
    return result;
}

int watch(int poller, int fd)
{
    check(epoll_ctl(poller, EPOLL_CTL_ADD, fd, &(struct epoll_event){EPOLLIN, {.fd = fd}}));
    return fd;
}

static struct sockaddr_in parse_address(const char *where)
{
    const char *colon = strchr(where, ':');
    char host[INET_ADDRSTRLEN] = "127.0.0.1";

    if (colon != NULL)
        snprintf(host, sizeof host, "%.*s", (int)(colon - where), where);
    long port = strtol(colon != NULL ? colon + 1 : where, NULL, 10);
    return (struct sockaddr_in){
        .sin_family = AF_INET, .sin_port = htons((uint16_t)port), .sin_addr = {inet_addr(host)}};
}

int open_socket(int type, const char *where, bool server)
{
    struct sockaddr_in address = parse_address(where);
    int fd = check(socket(AF_INET, type, 0));

    setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &(int){2 << 20}, sizeof(int));
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){type == SOCK_STREAM}, sizeof(int));
    if (server) {
        check(bind(fd, (struct sockaddr *)&address, sizeof address));
        record[sizeof record - 1] = (uint8_t)ntohl(address.sin_addr.s_addr);
    } else {
        check(connect(fd, (struct sockaddr *)&address, sizeof address));
    }
    return fd;
}

void compact(struct input *input)
{
    memmove(input->bytes, input->bytes + input->start, input->end - input->start);
    input->end -= input->start;
    input->start = 0;
}

bool fill(struct input *input, int fd)
{
    compact(input);
    ssize_t got = recv(fd, input->bytes + input->end, INPUT_MAX - input->end, 0);
    input->end = got > 0 ? input->end + (size_t)got : 0;
    return got > 0;
}

const uint8_t *next_message(struct input *input, size_t *size)
{
    const uint8_t *frame = input->bytes + input->start;

    if (input->end - input->start < 2 || input->end - input->start - 2 < load16(frame))
        return NULL;
    *size = load16(frame);
    input->start += 2 + *size;
    return frame + 2;
}

struct reader write_answer(struct writer *out, const uint8_t *query, size_t size)
{
    static const char opt[] = "\0\0\x29\4\xd0\0\0\0\0\0\0";
    struct reader in = {.wire = query, .size = size};

    read_skip(&in, DNS_HEADER_SIZE);
    for (uint8_t label; (label = read8(&in)) != 0;)
        read_skip(&in, label);
    if (!read_skip(&in, 4))
        return in;
    bool edns = in.at < size;
    write_bytes(out, query, 2);
    write_bytes(out, "\x81\x80\0\1\0\1\0\0", 8);
    write16(out, edns);
    write_bytes(out, query + DNS_HEADER_SIZE, in.at - DNS_HEADER_SIZE);
    write_bytes(out, record, sizeof record);
    write_bytes(out, opt, edns ? sizeof opt - 1 : 0);
    return in;
}
