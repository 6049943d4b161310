#include "fixed.h"

#include <ctype.h>
#include <stdio.h>

fixed_text fixed_format(int32_t value, int places)
{
    fixed_text out;
    uint32_t size = value < 0 ? 0u - (uint32_t)value : (uint32_t)value;
    uint32_t scale = 1;

    for (int i = 0; i < places; i++)
        scale *= 10;

    char *end = out.text + sprintf(out.text, "%s%u", value < 0 ? "-" : "", size / scale);
    if (places > 0)
        *end++ = '.';
    while (scale /= 10)
        *end++ = (char)('0' + size / scale % 10);
    *end = '\0';
    return out;
}

bool fixed_parse(const char *text, int places, int32_t *value)
{
    bool negative = *text == '-';
    int64_t size = 0;

    if (*text == '-' || *text == '+')
        text++;
    if (!isdigit((unsigned char)*text))
        return false;
    while (isdigit((unsigned char)*text) && size <= INT32_MAX)
        size = size * 10 + (*text++ - '0');
    if (*text == '.')
        text++;
    for (int i = 0; i < places; i++)
        size = size * 10 + (isdigit((unsigned char)*text) ? *text++ - '0' : 0);
    if (*text >= '5' && *text <= '9')
        size++;
    while (isdigit((unsigned char)*text))
        text++;
    if (*text != '\0' || size > INT32_MAX)
        return false;
    *value = (int32_t)(negative ? -size : size);
    return true;
}
