/* Settings in EEPROM. Two slots are written in turn, so a write that is cut short leaves the
 * settings from before it. */
#ifndef STORE_H
#define STORE_H

#include <stddef.h>

#define STORE_CAPACITY 29

/* Leaves `settings` as they are if neither slot is sound. */
void store_load(void *settings, size_t size);
void store_save(const void *settings, size_t size);

#endif
