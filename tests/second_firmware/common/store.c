#include "store.h"

#include <string.h>

#include "hal.h"

typedef struct {
    uint8_t generation;
    uint8_t data[STORE_CAPACITY];
    uint16_t crc;
} slot;

static uint8_t newest = 1; /* so that a blank part is first written at slot 0 */
static uint8_t generation;

/* CRC-16/CCITT of all that comes before the CRC. */
static uint16_t crc_of(const slot *s)
{
    const uint8_t *bytes = (const uint8_t *)s;
    uint16_t crc = 0xFFFF;

    for (size_t i = 0; i < offsetof(slot, crc); i++) {
        crc ^= (uint16_t)(bytes[i] << 8);
        for (int bit = 0; bit < 8; bit++)
            crc = (uint16_t)(crc & 0x8000 ? crc << 1 ^ 0x1021 : crc << 1);
    }
    return crc;
}

void store_load(void *settings, size_t size)
{
    slot slots[2];

    hal->eeprom_read(0, slots, sizeof slots);

    bool first = slots[0].crc == crc_of(&slots[0]);
    bool second = slots[1].crc == crc_of(&slots[1]);

    if (!first && !second)
        return;
    if (first && second)
        newest = (int8_t)(slots[1].generation - slots[0].generation) > 0;
    else
        newest = second;
    generation = slots[newest].generation;
    memcpy(settings, slots[newest].data, size);
}

void store_save(const void *settings, size_t size)
{
    slot s = {.generation = ++generation};

    memcpy(s.data, settings, size);
    s.crc = crc_of(&s);
    newest ^= 1;
    hal->eeprom_write(newest * sizeof s, &s, sizeof s);
}
