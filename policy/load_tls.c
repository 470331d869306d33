/* Reads the options of tls:// servers and listeners: names, pins, CAs and certificates. */
#include "protocols.h"
#include "sections.h"

#include <errno.h>
#include <sodium.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static void read_server_name(struct loader *loader, const struct node *node, const struct url *url,
                             struct tls_peer *peer)
{
    struct name name = url->host;
    char text[NAME_TEXT_SIZE];

    if (node != NULL) {
        const char *wrong = node_text(node) != NULL ? host_from_text(&name, node_text(node)) : NULL;
        if (node_text(node) == NULL || wrong != NULL) {
            report_value(loader, node, wrong, "a host name in the server's certificate");
            return;
        }
    }
    if (node != NULL || url->has_host)
        snprintf(peer->name, sizeof peer->name, "%.*s", HOST_NAME_SIZE - 1,
                 name_to_text(name.wire, text));
}

/* Also as curl and as Android's tools write it. */
static bool pin_from_text(uint8_t pin[TLS_PIN_SIZE], const char *text)
{
    enum { DIGITS = 43 };
    size_t size = 0;

    if (strncasecmp(text, "sha256/", strlen("sha256/")) == 0 && strlen(text) > DIGITS + 1)
        text += strlen("sha256/");
    if (text[0] == '/' && strcspn(text, "=") > DIGITS)
        text++;
    return strcspn(text, "=") == DIGITS && strlen(text) <= DIGITS + 1 &&
           sodium_base642bin(pin, TLS_PIN_SIZE, text, DIGITS, NULL, &size, NULL,
                             sodium_base64_VARIANT_ORIGINAL_NO_PADDING) == 0;
}

static void read_pins(struct loader *loader, const struct node *list, struct tls_peer *peer)
{
    if (read_count(loader, list) > TLS_PINS_MAX) {
        report(loader, list, "%zu pins; allowed: at most %d", items_count(list), TLS_PINS_MAX);
        return;
    }
    for (const struct node *item = items_first(list); item; item = items_next(list, item)) {
        if (node_text(item) == NULL ||
            !pin_from_text(peer->pins[peer->pin_count++], node_text(item)))
            report_value(loader, item, NULL, "the SHA-256 of a public key, as 44 base64 digits");
    }
}

/* NULL after reporting why. */
static struct tls_context *read_trust(struct loader *loader, struct object *options,
                                      const struct url *url)
{
    struct tls_peer peer = {0};
    struct path path;
    const char *wrong = NULL;

    read_server_name(loader, object_get(options, "name"), url, &peer);
    read_pins(loader, object_get(options, "pins"), &peer);
    const struct node *ca_file = object_get(options, "ca_file");
    if (ca_file != NULL && !read_path(loader, ca_file, &path))
        return NULL;
    struct tls_context *context =
        tls_client_new(&peer, ca_file != NULL ? path.text : NULL, loader->system_trust, &wrong);
    if (context == NULL && ca_file != NULL)
        report_value(loader, ca_file, wrong, "a file of CA certificates in PEM form");
    else if (allocated(loader, context) != NULL && ca_file == NULL && peer.pin_count == 0 &&
             loader->system_trust == NULL)
        loader->system_trust = tls_context_hold(context);
    return context;
}

void load_tls_server(struct loader *loader, struct object *options, const struct url *url,
                     struct server_config *server)
{
    read_pool_options(loader, options, "a tls:// server is never asked in the clear", server);
    server->tls = read_trust(loader, options, url);
}

static const char cert_allowed[] = "a file with the certificate, then its issuers, in PEM form";
static const char key_allowed[] = "a file with the certificate's private key, in PEM form";

/* After the proxy has given up root, a reload may be unable to read the file again. */
static struct tls_context *keep_if_out_of_reach(struct loader *loader, const struct node *node,
                                                const char *path, const union address *address)
{
    const struct policy *previous = loader->source->previous;

    if (previous == NULL || policy_certificate(previous, address) == NULL ||
        access(path, R_OK) == 0 || errno != EACCES)
        return NULL;
    warn(loader, node, "the proxy's account may not read this, so the old certificate stays");
    return tls_context_hold(policy_certificate(previous, address));
}

static struct tls_context *read_pair(struct loader *loader, const struct node *cert_file,
                                     const struct node *key_file, const union address *address)
{
    struct path cert;
    struct path key;
    struct stat status;
    const char *wrong = NULL;

    if (cert_file == NULL || key_file == NULL || !read_path(loader, cert_file, &cert) ||
        !read_path(loader, key_file, &key))
        return NULL;
    struct tls_context *context = keep_if_out_of_reach(loader, key_file, key.text, address);
    if (context != NULL ||
        (context = keep_if_out_of_reach(loader, cert_file, cert.text, address)) != NULL)
        return context;
    if ((context = tls_server_new(cert.text, &wrong)) == NULL)
        report_value(loader, cert_file, wrong, cert_allowed);
    else if ((wrong = tls_server_set_key(context, key.text)) != NULL)
        report_value(loader, key_file, wrong, key_allowed);
    else if (tls_server_is_out_of_date(context))
        warn(loader, cert_file, "by this host's clock it has expired, or is not valid yet");
    if (wrong == NULL && stat(key.text, &status) == 0 && (status.st_mode & S_IROTH) != 0)
        warn(loader, key_file, "every account can read it; run chmod o-r on it");
    return context;
}

/* Adds to the policy's `certificates`. */
void load_tls_listener(struct loader *loader, struct object *options, const struct node *entry,
                       struct listen_config *listener)
{
    const union address *address = &listener->address;

    if (options->node == NULL) {
        report_value(loader, entry, "it needs a certificate",
                     "an object with \"url\", \"cert_file\" and \"key_file\"");
        return;
    }
    const struct node *cert_file = object_require(options, "cert_file", cert_allowed);
    const struct node *key_file = object_require(options, "key_file", key_allowed);
    struct certificate_config *config = allocated(loader, malloc(sizeof *config));
    if (config == NULL)
        return;
    *config = (struct certificate_config){loader->policy->certificates, *address,
                                          read_pair(loader, cert_file, key_file, address)};
    loader->policy->certificates = config;
}

void free_certificates(struct policy *policy)
{
    for (struct certificate_config *first; (first = policy->certificates) != NULL; free(first)) {
        policy->certificates = first->next;
        tls_context_release(first->context);
    }
}
