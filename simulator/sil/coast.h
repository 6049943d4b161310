/* Stands between C firmware and the bench. While it coasts, it answers every call itself from held
 * values, so that days of uptime take seconds. Any call that it passes on ends the coasting. */
#include "cellrig_board.h"

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT
#endif

enum { MOST = 64, SAMPLES = 16 };

/* child.py has the same layout. */
EXPORT struct {
    uint64_t on, now, end, shortest_wait, calls, most_calls, channels, inputs, outputs;
    int64_t codes[MOST * SAMPLES], input[MOST], output[MOST];
} coast;

static cellrig_board bench;

/* Only the firmware's way of resting is stretched. If its work were too, a loop that makes up missed
 * ticks would fall weeks behind. */
enum wait { CAPTURE, DELAY, IDLE };
static enum wait rest;

static int passes(uint64_t us, enum wait kind)
{
    if (kind > rest)
        rest = kind;
    if (kind == rest && us < coast.shortest_wait)
        us = coast.shortest_wait;
    if (!coast.on || coast.now + us >= coast.end || ++coast.calls > coast.most_calls)
        return 0;
    coast.now += us;
    return 1;
}

static uint32_t code(uint32_t channel)
{
    uint64_t scrambled = ++coast.calls * 0x9E3779B97F4A7C15u;
    return (uint32_t)coast.codes[channel * SAMPLES + (scrambled >> 32) % SAMPLES];
}

static uint64_t micros(void) { return coast.on ? coast.now : bench.micros(); }

static void delay_us(uint32_t us)
{
    if (!passes(us, DELAY))
        bench.delay_us(us);
}

static void idle_us(uint32_t us)
{
    if (!passes(us, IDLE))
        bench.idle_us(us);
}

static uint32_t adc_read(uint32_t channel)
{
    return coast.on && channel < coast.channels ? code(channel) : bench.adc_read(channel);
}

static void adc_capture(const uint32_t *channels, uint32_t width, double rate_hz, uint32_t count,
                        uint32_t *codes)
{
    int sound = coast.on && channels && codes && rate_hz > 1e-3;
    for (uint32_t row = 0; sound && row < width; row++)
        sound = channels[row] < coast.channels;
    if (!sound || !passes((uint64_t)(count * 1e6 / rate_hz + 0.5), CAPTURE)) {
        bench.adc_capture(channels, width, rate_hz, count, codes);
        return;
    }
    for (uint32_t row = 0; row < width; row++)
        for (uint32_t each = 0; each < count; each++)
            *codes++ = code(channels[row]);
}

static void output_write(uint32_t output, int32_t value)
{
    if (!coast.on || output >= coast.outputs || coast.output[output] != value)
        bench.output_write(output, value);
}

static uint32_t input_read(uint32_t input)
{
    return coast.on && input < coast.inputs ? (uint32_t)coast.input[input] : bench.input_read(input);
}

static uint32_t uart_read(void *bytes, uint32_t most)
{
    return coast.on ? 0 : bench.uart_read(bytes, most);
}

static void uart_write(const void *bytes, uint32_t count)
{
    if (!coast.on)
        bench.uart_write(bytes, count);
}

EXPORT void stand_between(cellrig_board *board)
{
    bench = *board;
    board->micros = micros;
    board->delay_us = delay_us;
    board->idle_us = idle_us;
    board->adc_read = adc_read;
    board->adc_capture = adc_capture;
    board->output_write = output_write;
    board->input_read = input_read;
    board->uart_read = uart_read;
    board->uart_write = uart_write;
}
