/* A command line on the UART. Each line ends in `*` and the XOR of its bytes. */
#ifndef CONSOLE_H
#define CONSOLE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* A word may be given alone, with an argument, or both ways. A handler replies exactly once. */
typedef struct {
    const char *word;
    void (*alone)(void);
    void (*with)(char *argument);
} command;

/* Runs each whole line that has arrived. */
void console_poll(const command *commands, size_t count);

void reply(const char *format, ...) __attribute__((format(printf, 1, 2)));

#endif
