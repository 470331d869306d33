/* A key as a certificate or a signing request, with its DS record in the subject (RFC 7958). */
#include "anchor_forms.h"

#include "dnsweir/dns/wire.h"

#include <openssl/core_names.h>
#include <openssl/pem.h>

enum { DS_TEXT_MAX = 512 };

static const char resource_record_oid[] = "1.3.6.1.4.1.1000.53";

X509 *certificate_from(const uint8_t *bytes, size_t size)
{
    BIO *in = BIO_new_mem_buf(bytes, (int)size);
    X509 *certificate =
        is_der(bytes, size) ? d2i_X509_bio(in, NULL) : PEM_read_bio_X509(in, NULL, NULL, "");

    BIO_free(in);
    return certificate;
}

static X509_REQ *request_from(const uint8_t *bytes, size_t size)
{
    BIO *in = BIO_new_mem_buf(bytes, (int)size);
    X509_REQ *request = is_der(bytes, size) ? d2i_X509_REQ_bio(in, NULL)
                                            : PEM_read_bio_X509_REQ(in, NULL, NULL, "");

    BIO_free(in);
    return request;
}

static void write_number(struct writer *out, const EVP_PKEY *key, const char *name,
                         bool with_length)
{
    uint8_t bytes[ANCHOR_KEY_SIZE_MAX];
    BIGNUM *number = NULL;

    if (EVP_PKEY_get_bn_param(key, name, &number) != 1 ||
        BN_num_bytes(number) > ANCHOR_KEY_SIZE_MAX) {
        out->failed = true;
    } else {
        size_t size = (size_t)BN_bn2bin(number, bytes);
        if (with_length)
            write8(out, (uint8_t)size);
        write_bytes(out, bytes, size);
    }
    BN_free(number);
}

/* As a DNSKEY record has it. */
static void write_public_key(struct writer *out, const EVP_PKEY *key)
{
    uint8_t point[ANCHOR_KEY_SIZE_MAX];
    size_t size = 0;

    if (EVP_PKEY_is_a(key, "RSA")) {
        write_number(out, key, OSSL_PKEY_PARAM_RSA_E, true);
        write_number(out, key, OSSL_PKEY_PARAM_RSA_N, false);
    } else if (EVP_PKEY_get_octet_string_param(key, OSSL_PKEY_PARAM_PUB_KEY, point, sizeof point,
                                               &size) == 1 &&
               size > 0) {
        size_t marker = EVP_PKEY_is_a(key, "EC") ? 1 : 0;
        write_bytes(out, point + marker, size - marker);
    }
}

static bool names_key(const struct anchor *anchor, const EVP_PKEY *key)
{
    uint8_t dnskey[ANCHOR_KEY_SIZE_MAX];
    struct writer out = {.wire = dnskey, .capacity = sizeof dnskey};

    write16(&out, DNSKEY_ZONE | DNSKEY_ENTRY_POINT);
    write8(&out, DNSSEC_PROTOCOL);
    write8(&out, anchor->ds->data[DS_ALGORITHM]);
    write_public_key(&out, key);
    return !out.failed && ds_names_key(anchor->ds, &anchor->zone, dnskey, out.size);
}

static const char *take_key(struct anchor_file *file, const X509_NAME *subject, const EVP_PKEY *key,
                            struct period period)
{
    ASN1_OBJECT *attribute = OBJ_txt2obj(resource_record_oid, 1);
    struct anchor_set claimed = {0};
    char text[DS_TEXT_MAX];
    const char *wrong = "its subject has no resourceRecord attribute";

    if (attribute != NULL && X509_NAME_get_text_by_OBJ(subject, attribute, text, sizeof text) > 0)
        wrong = anchor_set_add_text(&claimed, text) == NULL
                    ? NULL
                    : "its resourceRecord attribute is no DS record";
    if (wrong == NULL && (key == NULL || !names_key(claimed.anchors, key)))
        wrong = "its resourceRecord attribute does not match its key";
    if (wrong == NULL)
        wrong =
            anchor_set_add_dated(file->set, &claimed.anchors->zone, claimed.anchors->ds, period);
    anchor_set_free(&claimed);
    ASN1_OBJECT_free(attribute);
    return wrong;
}

/* Not through time_t, which may end in 2038. */
static bool read_date(const ASN1_TIME *date, int64_t *time)
{
    ASN1_TIME *epoch = ASN1_TIME_set(NULL, 0);
    int days = 0;
    int seconds = 0;
    bool is_read = epoch != NULL && ASN1_TIME_diff(&days, &seconds, epoch, date) == 1;

    ASN1_TIME_free(epoch);
    *time = (int64_t)days * 86400 + seconds;
    return is_read;
}

static const char *take_certificate(struct anchor_file *file, const X509 *certificate)
{
    struct period period;

    if (!read_date(X509_get0_notBefore(certificate), &period.from) ||
        !read_date(X509_get0_notAfter(certificate), &period.until))
        return "the certificate's dates cannot be read";
    period.until++; /* its last second counts */
    file->is_untimely = file->at < period.from || file->at >= period.until;
    if (file->is_untimely)
        return "the certificate is not valid at this time";
    return take_key(file, X509_get_subject_name(certificate), X509_get0_pubkey(certificate),
                    period);
}

static const char *take_request(struct anchor_file *file, X509_REQ *request)
{
    EVP_PKEY *key = X509_REQ_get0_pubkey(request);

    if (key == NULL || X509_REQ_verify(request, key) != 1)
        return "the request is not signed by its own key";
    return take_key(file, X509_REQ_get_subject_name(request), key, PERIOD_ALWAYS);
}

bool read_anchor_pkix(struct anchor_file *file, const uint8_t *bytes, size_t size)
{
    X509 *certificate = certificate_from(bytes, size);
    X509_REQ *request = certificate == NULL ? request_from(bytes, size) : NULL;

    file->form = certificate != NULL ? FORM_CERTIFICATE : FORM_REQUEST;
    if (certificate != NULL)
        file->mistake = take_certificate(file, certificate);
    else
        file->mistake = request != NULL ? take_request(file, request)
                                        : "it is DER or PEM, but no certificate or signing request";
    X509_free(certificate);
    X509_REQ_free(request);
    return file->mistake == NULL;
}
