#include "console.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "hal.h"

#define LINE_SIZE 64

static struct {
    char text[LINE_SIZE];
    uint8_t length;
    bool spoilt; /* too long or not text, so it is refused when it ends */
} line;

static uint8_t checksum(const char *text, size_t length)
{
    uint8_t sum = 0;

    while (length--)
        sum ^= (uint8_t)*text++;
    return sum;
}

void reply(const char *format, ...)
{
    char text[LINE_SIZE + sizeof "*00\r\n"];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, LINE_SIZE, format, arguments);
    va_end(arguments);

    size_t length = strlen(text);
    length += (size_t)sprintf(text + length, "*%02X\r\n", checksum(text, length));
    hal->uart_write(text, (uint32_t)length);
}

static int hex_digit(char c)
{
    if (c >= '0' && c <= '9')
        return c - '0';
    c |= 0x20;
    return c >= 'a' && c <= 'f' ? c - 'a' + 10 : -1;
}

/* Cuts the checksum off the line, and says whether it was right. */
static bool line_is_sound(void)
{
    if (line.length < 3)
        return false;

    char *star = &line.text[line.length - 3];
    int high = hex_digit(star[1]), low = hex_digit(star[2]);

    if (*star != '*' || high < 0 || low < 0)
        return false;
    *star = '\0';
    return checksum(line.text, line.length - 3u) == high * 16 + low;
}

static void dispatch(const command *commands, size_t count)
{
    char *argument = strchr(line.text, ' ');

    if (argument)
        *argument++ = '\0';
    for (const command *c = commands; c < commands + count; c++) {
        if (strcmp(line.text, c->word) != 0)
            continue;
        if (argument && c->with)
            c->with(argument);
        else if (!argument && c->alone)
            c->alone();
        else
            reply("ERR usage");
        return;
    }
    reply("ERR unknown");
}

static void end_line(const command *commands, size_t count)
{
    if (line.spoilt)
        reply("ERR line");
    else if (line.length == 0)
        return; /* the LF of a CR LF */
    else if (!line_is_sound())
        reply("ERR checksum");
    else
        dispatch(commands, count);
    line.length = 0;
    line.spoilt = false;
}

void console_poll(const command *commands, size_t count)
{
    char bytes[128];
    uint32_t got = hal->uart_read(bytes, sizeof bytes);

    for (uint32_t i = 0; i < got; i++) {
        char c = bytes[i];

        if (c == '\r' || c == '\n')
            end_line(commands, count);
        else if (c < ' ' || c > '~' || line.length >= LINE_SIZE)
            line.spoilt = true;
        else
            line.text[line.length++] = c;
    }
}
