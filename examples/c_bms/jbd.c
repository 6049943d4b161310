/* The JBD protocol: DD, A5 to read or 5A to write, a command, a length, data, a check and 77. */
#include <string.h>

#include "bms.h"

#define NAME "C-BMS-4S"
#define VERSION 0x10
#define REFUSED 0x80

static uint8_t request[16];
static uint32_t received;

static uint8_t *put(uint8_t *at, int32_t word)
{
    *at++ = (uint8_t)((uint32_t)word >> 8);
    *at++ = (uint8_t)word;
    return at;
}

/* Of the bytes from the third up to `end`. */
static uint16_t check(const uint8_t *frame, const uint8_t *end)
{
    uint16_t sum = 0;
    for (frame += 2; frame < end; frame++)
        sum = (uint16_t)(sum - *frame);
    return sum;
}

static uint8_t *basic(const bms *state, uint8_t *at)
{
    int32_t pack_mv = 0, mah = state->charge / SAMPLES_IN_AN_HOUR;
    for (int cell = 0; cell < CELLS; cell++)
        pack_mv += state->chip.cell_mv[cell];
    const int32_t words[] = {
        pack_mv / 10, state->chip.current_ma / 10, mah / 10, CAPACITY_MAH / 10,
        0, 0, state->chip.bleeding, 0, state->faults, /* no cycles, and no date */
    };
    for (uint32_t each = 0; each < sizeof words / sizeof *words; each++)
        at = put(at, words[each]);
    *at++ = VERSION;
    *at++ = (uint8_t)((100 * mah + CAPACITY_MAH / 2) / CAPACITY_MAH);
    *at++ = state->chip.switches;
    *at++ = CELLS;
    *at++ = SENSORS;
    for (int sensor = 0; sensor < SENSORS; sensor++)
        at = put(at, state->decicelsius[sensor] + 2731);
    return at;
}

static uint32_t answer(bms *state, uint8_t reply[])
{
    uint8_t *at = reply + 4, command = request[2];
    bool reads = request[1] == 0xA5;
    reply[0] = 0xDD, reply[1] = command, reply[2] = 0;
    if (reads && command == 0x03) {
        at = basic(state, at);
    } else if (reads && command == 0x04) {
        for (int cell = 0; cell < CELLS; cell++)
            at = put(at, state->chip.cell_mv[cell]);
    } else if (reads && command == 0x05) {
        at = (uint8_t *)memcpy(at, NAME, strlen(NAME)) + strlen(NAME);
    } else if (!reads && command == 0xE1 && request[3] == 2 && !request[4] && request[5] < 4) {
        state->held_off = request[5];
    } else {
        reply[2] = REFUSED;
    }
    reply[3] = (uint8_t)(at - reply - 4);
    at = put(at, check(reply, at));
    *at++ = 0x77;
    return (uint32_t)(at - reply);
}

void jbd_silence(void) { received = 0; }

uint32_t jbd_receive(bms *state, uint8_t byte, uint8_t reply[64])
{
    request[received++] = byte;
    while (received) {
        uint32_t length = received > 3 ? request[3] + 7u : sizeof request;
        bool may_be = request[0] == 0xDD && length <= sizeof request
            && (received < 2 || request[1] == 0xA5 || request[1] == 0x5A);
        if (may_be && received < length)
            break;
        if (may_be) {
            const uint8_t *end = request + length - 3;
            if (end[2] == 0x77 && (end[0] << 8 | end[1]) == check(request, end)) {
                received = 0;
                return answer(state, reply);
            }
        }
        memmove(request, request + 1, --received); /* a frame may begin inside a bad one */
    }
    return 0;
}
