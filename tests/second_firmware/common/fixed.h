/* Decimal text to and from integers that count units of 10^-places. */
#ifndef FIXED_H
#define FIXED_H

#include <stdbool.h>
#include <stdint.h>

typedef struct {
    char text[16];
} fixed_text;

fixed_text fixed_format(int32_t value, int places);

/* Rounds to the nearest unit. Gives false for anything but a plain decimal number that fits. */
bool fixed_parse(const char *text, int places, int32_t *value);

#endif
