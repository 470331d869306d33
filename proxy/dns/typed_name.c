/* Turns a name in Unicode into its ASCII form, by libidn2. */
#include "dnsweir/dns/typed_name.h"

#include <idn2.h>

static bool is_ascii(const char *text)
{
    while (*text != '\0' && (unsigned char)*text < 0x80)
        text++;
    return *text == '\0';
}

const char *name_from_typed(struct name *name, const char *text)
{
    uint8_t *ascii = NULL;

    text += text[0] == '.' && text[1] != '\0' && text[1] != '.';
    if (is_ascii(text))
        return name_from_text(name, text);
    int result =
        idn2_lookup_u8((const uint8_t *)text, &ascii, IDN2_NFC_INPUT | IDN2_NONTRANSITIONAL);
    const char *wrong =
        result == IDN2_OK ? name_from_text(name, (char *)ascii) : idn2_strerror(result);
    idn2_free(ascii);
    return wrong;
}
