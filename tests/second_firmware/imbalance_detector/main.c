/* The imbalance detector's sampling, alarm, commands and settings. */
#include <string.h>

#include "console.h"
#include "detect.h"
#include "fixed.h"
#include "hal.h"
#include "store.h"

#define OUTPUT_ALARM 0
#define CHANNEL_CURRENT 4
#define CHANNEL_TEMPERATURE 5
#define CODES 16384

static parameters settings = {
    .min_current_ma = 1000,
    .interval_ms = 100,
    .min_voltage_mv = 3600,
    .factor_milli = 10000,
    .threshold_uv_per_a = 70000,
};

_Static_assert(sizeof settings <= STORE_CAPACITY, "the settings must fit a slot");

typedef struct {
    const char *name;
    int32_t *value;
    int places; /* of the number on the wire */
    int32_t least, most;
} setting;

static const setting table[] = {
    {"min_current", &settings.min_current_ma, 0, 50, 15000},
    {"interval", &settings.interval_ms, 0, 10, 10000},
    {"min_voltage", &settings.min_voltage_mv, 0, 0, 5000},
    {"factor", &settings.factor_milli, 3, 1000, 1000000},
    {"threshold", &settings.threshold_uv_per_a, 3, 1000, 1000000},
};

static sample latest;
static uint8_t alarm_bank;

/* Unlike a mean, a median never lands halfway up a step. */
static int32_t scaled_median(const uint32_t codes[3], int32_t bottom, int32_t span)
{
    uint32_t low = codes[0] < codes[1] ? codes[0] : codes[1];
    uint32_t high = codes[0] < codes[1] ? codes[1] : codes[0];
    uint32_t median = codes[2] < low ? low : codes[2] > high ? high : codes[2];

    return bottom + (int32_t)(((int64_t)median * span + CODES / 2) / CODES);
}

static void acquire(void)
{
    static const uint32_t channels[] = {0, 1, 2, 3, CHANNEL_CURRENT, CHANNEL_TEMPERATURE};
    uint32_t codes[COUNT(channels)][3];

    hal->adc_capture(channels, COUNT(channels), 50000, 3, codes[0]);
    for (int b = 0; b < BANKS; b++)
        latest.bank_uv[b] = scaled_median(codes[b], 0, 5000000);
    latest.current_ma = scaled_median(codes[CHANNEL_CURRENT], -16000, 32000);
    latest.temperature = scaled_median(codes[CHANNEL_TEMPERATURE], -5000, 20000);
}

static void set_alarm(uint8_t bank)
{
    alarm_bank = bank;
    hal->output_write(OUTPUT_ALARM, bank != 0);
}

static const setting *find(const char *name)
{
    for (size_t i = 0; i < COUNT(table); i++)
        if (strcmp(name, table[i].name) == 0)
            return &table[i];
    return NULL;
}

static void get(char *name)
{
    const setting *s = find(name);

    if (s)
        reply("%s %s", s->name, fixed_format(*s->value, s->places).text);
    else
        reply("ERR name");
}

static void set(char *name)
{
    char *text = strchr(name, ' ');
    int32_t value;

    if (text)
        *text++ = '\0';

    const setting *s = find(name);

    if (!s || !text) {
        reply("ERR name");
    } else if (!fixed_parse(text, s->places, &value) || value < s->least || value > s->most) {
        reply("ERR range");
    } else {
        *s->value = value;
        store_save(&settings, sizeof settings);
        reply("OK");
    }
}

static void clear(void)
{
    set_alarm(0);
    detect_restart();
    reply("OK");
}

static void get_banks(void)
{
    fixed_text mv[BANKS];

    for (int b = 0; b < BANKS; b++)
        mv[b] = fixed_format((latest.bank_uv[b] + 50) / 100, 1);
    reply("BANKS %s,%s,%s,%s", mv[0].text, mv[1].text, mv[2].text, mv[3].text);
}

static void get_serial(void) { reply("SERIAL %s", hal->serial); }
static void get_version(void) { reply("VERSION 4.0.2"); }
static void get_current(void) { reply("CURRENT %s", fixed_format(latest.current_ma, 0).text); }
static void get_temperature(void) { reply("TEMP %s", fixed_format(latest.temperature, 2).text); }
static void get_alarm(void) { reply("ALARM %d", alarm_bank); }

static const command commands[] = {
    {"SERIAL?", get_serial, NULL},
    {"VERSION?", get_version, NULL},
    {"BANKS?", get_banks, NULL},
    {"CURRENT?", get_current, NULL},
    {"TEMP?", get_temperature, NULL},
    {"ALARM?", get_alarm, NULL},
    {"CLEAR", clear, NULL},
    {"GET", NULL, get},
    {"SET", NULL, set},
};

void firmware_main(const cellrig_board *board)
{
    hal = board;
    set_alarm(0);
    store_load(&settings, sizeof settings);
    acquire();
    reply("BOOT detector");

    uint32_t sampled_at = tick_us();

    for (;;) {
        console_poll(commands, COUNT(commands));
        if (!tick_period(&sampled_at, (uint32_t)settings.interval_ms * 1000))
            continue;
        acquire();

        uint8_t bank = detect_step(&latest, &settings);

        if (bank && !alarm_bank)
            set_alarm(bank);
    }
}
