/* Parses the URLs of listeners and servers, and explains the usual mistakes in them. */
#include "url.h"

#include "dnsweir/dns/typed_name.h"

#include <ctype.h>
#include <string.h>

static bool is_host_name(const char *text)
{
    bool has_letter = false;

    if (strchr(text, ':') != strrchr(text, ':'))
        return false;
    for (; *text != '\0' && *text != ':'; text++) {
        if (isalpha((unsigned char)*text) || (unsigned char)*text >= 0x80)
            has_letter = true;
        else if (strchr("0123456789.-_", *text) == NULL)
            return false;
    }
    return has_letter;
}

static bool lacks_interface(const union address *address)
{
    return address->any.sa_family == AF_INET6 && IN6_IS_ADDR_LINKLOCAL(&address->v6.sin6_addr) &&
           address->v6.sin6_scope_id == 0;
}

const char *host_from_text(struct name *host, const char *text)
{
    const char *wrong = name_from_typed(host, text);
    char plain[NAME_TEXT_SIZE];

    if (wrong != NULL)
        return wrong;
    const char *dot = strrchr(name_to_text(host->wire, plain), '.');
    const char *last = dot != NULL ? dot + 1 : plain;
    if (plain[strspn(plain, "abcdefghijklmnopqrstuvwxyz0123456789-_.")] != '\0' ||
        last[strspn(last, "0123456789")] == '\0')
        return "it is no host name";
    return NULL;
}

static const char *read_host(struct url *url, const char *text, uint16_t default_port)
{
    int size = (int)strcspn(text, ":");
    char part[NAME_TEXT_SIZE];

    url->has_host = true;
    snprintf(part, sizeof part, "%.*s", size, text);
    const char *wrong = host_from_text(&url->host, part);
    snprintf(part, sizeof part, "0.0.0.0%s", text + size);
    return wrong != NULL ? wrong : address_from_text(&url->address, part, default_port);
}

const char *url_from_text(struct url *url, const char *text, uint16_t default_port)
{
    const char *separator = strstr(text, "://");

    *url = (struct url){.has_scheme = separator != NULL, .protocol = &protocols[PROTOCOL_TCP]};
    if (strpbrk(text, " \t\r\n,;") != NULL)
        return "it holds a space or separator; give each address on its own";
    if (separator != NULL) {
        const struct protocol *protocol = protocol_named(text, (size_t)(separator - text));
        if (protocol == NULL)
            return "the scheme is not supported";
        url->protocol = protocol;
        text = separator + strlen("://");
    }
    if (strchr(text, '/') != NULL)
        return "no slash or path may follow the address";
    if (strpbrk(text, "@#") != NULL)
        return "the port follows a colon";
    if (url->protocol->port != DNS_PORT)
        default_port = url->protocol->port;

    const char *wrong = is_host_name(text) ? read_host(url, text, default_port)
                                           : address_from_text(&url->address, text, default_port);
    if (wrong != NULL)
        return wrong;
    if (address_port(&url->address) == 0)
        return "the port is missing";
    if (url->protocol->uses_tls && address_port(&url->address) == DNS_PORT)
        return "port 53 is for DNS in the clear, and TLS has 853";
    if (lacks_interface(&url->address))
        return "a link-local address needs its interface, as in [fe80::1%eth0]:53";
    return NULL;
}

const struct node *url_entry_open(struct loader *loader, const struct node *entry,
                                  const char *allowed, struct object *options)
{
    bool is_object = entry->type == JSON_OBJECT;

    *options = object_open(loader, is_object ? entry : NULL);
    return is_object ? object_require(options, "url", allowed) : entry;
}

bool read_url(struct loader *loader, const struct node *node, uint16_t default_port,
              const char *allowed, struct url *url)
{
    if (node == NULL)
        return false;
    const char *text = node_text(node);
    const char *wrong = text != NULL ? url_from_text(url, text, default_port) : NULL;
    if (text == NULL || wrong != NULL) {
        report_value(loader, node, wrong, allowed);
        return false;
    }
    if (url->protocol->port != DNS_TLS_PORT && address_port(&url->address) == DNS_TLS_PORT)
        warn(loader, node, "port 853 is for TLS, but this is not; did you mean tls://?");
    return true;
}
