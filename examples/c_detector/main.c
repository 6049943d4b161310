/* The detector on the virtual board: sensing, stored parameters and the serial commands. */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cellrig_board.h"
#include "imbalance.h"

#define VERSION "1.0-c"
#define CODES 16384

enum { ADC_BANK_1, ADC_CURRENT = BANKS, ADC_TEMPERATURE };
enum { OUTPUT_ALARM };

static const struct {
    const char *name;
    uint16_t initial, lowest, highest;
} PARAMETER[PARAMETERS] = {
    [MIN_CURRENT] = {"min_current", 1000, 100, 15000},
    [INTERVAL] = {"interval", 100, 10, 10000},
    [MIN_VOLTAGE] = {"min_voltage", 3600, 0, 5000},
    [FACTOR] = {"factor", 10, 1, 1000},
    [THRESHOLD] = {"threshold", 70, 1, 10000},
};

static const cellrig_board *board;
static uint16_t parameter[PARAMETERS];
static imbalance state;

/* Sensing */

static int32_t sense(uint32_t channel, int32_t low, int32_t high)
{
    return low + (int32_t)((int64_t)board->adc_read(channel) * (high - low) / CODES);
}

static int32_t bank_uv(int bank) { return sense(ADC_BANK_1 + bank, 0, 5000000); }
static int32_t current_ma(void) { return sense(ADC_CURRENT, -16000, 16000); }

static void sample(void)
{
    int32_t banks[BANKS];
    for (int bank = 0; bank < BANKS; bank++)
        banks[bank] = bank_uv(bank);
    imbalance_sample(&state, parameter, banks, current_ma());
    if (state.alarm)
        board->output_write(OUTPUT_ALARM, 1);
}

/* Parameters. A blank word of the EEPROM is out of every range. */

static bool allowed(int which, long value)
{
    return value >= PARAMETER[which].lowest && value <= PARAMETER[which].highest;
}

static void load_parameters(void)
{
    board->eeprom_read(0, parameter, sizeof parameter);
    for (int which = 0; which < PARAMETERS; which++)
        if (!allowed(which, parameter[which]))
            parameter[which] = PARAMETER[which].initial;
}

/* Commands. A line ends in *HH, the XOR of the bytes before the star. */

static unsigned checksum(const char *text)
{
    unsigned sum = 0;
    while (*text)
        sum ^= (unsigned char)*text++;
    return sum;
}

static void say(const char *format, ...)
{
    char text[80 + 7 * BANKS], line[sizeof text + 8];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    board->uart_write(line, (uint32_t)sprintf(line, "%s*%02X\r\n", text, checksum(text)));
}

static void get_or_set(const char *name, const char *value)
{
    int which = 0;
    while (which < PARAMETERS && strcmp(name, PARAMETER[which].name))
        which++;
    char *end = "";
    long number = value ? strtol(value, &end, 10) : 0;
    if (which == PARAMETERS || *end) {
        say("ERR ARGUMENT");
    } else if (!value) {
        say("%s %u", name, parameter[which]);
    } else if (!allowed(which, number)) {
        say("ERR RANGE");
    } else {
        parameter[which] = (uint16_t)number;
        board->eeprom_write(0, parameter, sizeof parameter);
        say("OK");
    }
}

static void execute(char *line)
{
    char name[32], value[16], *star = strchr(line, '*');
    if (star)
        *star = '\0';

    if (star && strtoul(star + 1, NULL, 16) != checksum(line)) {
        say("ERR CHECKSUM");
    } else if (!strcmp(line, "SERIAL?")) {
        say("SERIAL %s", board->serial);
    } else if (!strcmp(line, "VERSION?")) {
        say("VERSION " VERSION);
    } else if (!strcmp(line, "BANKS?")) {
        char list[7 * BANKS + 1], *end = list; /* a space, and at most 5000.0 */
        for (int bank = 0; bank < BANKS; bank++)
            end += sprintf(end, " %.1f", bank_uv(bank) / 1e3);
        say("BANKS%s", list);
    } else if (!strcmp(line, "CURRENT?")) {
        say("CURRENT %ld", (long)current_ma());
    } else if (!strcmp(line, "TEMP?")) {
        say("TEMP %.1f", sense(ADC_TEMPERATURE, -50000, 150000) / 1e3);
    } else if (!strcmp(line, "ALARM?")) {
        say("ALARM %d", state.alarm);
    } else if (!strcmp(line, "CLEAR")) {
        state.alarm = 0;
        board->output_write(OUTPUT_ALARM, 0);
        say("OK");
    } else if (sscanf(line, "GET %31s", name) == 1) {
        get_or_set(name, NULL);
    } else if (sscanf(line, "SET %31s %15s", name, value) == 2) {
        get_or_set(name, value);
    } else {
        say("ERR UNKNOWN");
    }
}

static void receive(void)
{
    static char line[80];
    static size_t length;
    char bytes[64];
    uint32_t count = board->uart_read(bytes, sizeof bytes);
    for (uint32_t each = 0; each < count; each++) {
        if (bytes[each] == '\n') {
            line[length] = '\0';
            execute(line);
            length = 0;
        } else if (bytes[each] != '\r' && length < sizeof line - 1) {
            line[length++] = bytes[each];
        }
    }
}

void firmware_main(const cellrig_board *given)
{
    board = given;
    load_parameters();
    say("BOOT cell imbalance detector " VERSION);
    for (uint64_t due = board->micros();;) {
        uint64_t now = board->micros();
        if (now >= due) {
            sample();
            due += 1000u * parameter[INTERVAL];
        } else {
            board->idle_us((uint32_t)(due - now));
            receive();
        }
    }
}
