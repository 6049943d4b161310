/* The virtual board, as C firmware sees it.
 *
 * Build the firmware as a shared library that defines firmware_main(), and run it with
 * `cellrig run SUITE --sil LIBRARY`. Each power-up starts it afresh, and only the EEPROM lasts.
 *
 * Time is simulated. It passes in delay_us(), idle_us(), adc_capture() and i2c_transfer() and
 * nowhere else, so a loop that only watches micros() never ends. The page of each suite lists the
 * numbers and the scaling of its board's channels, outputs and inputs. They count from 0.
 */
#ifndef CELLRIG_BOARD_H
#define CELLRIG_BOARD_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct cellrig_board {
    uint32_t version;   /* 1, or 2 on a board with I2C. Members are only added at the end. */
    const char *serial; /* the unit's serial number */

    /* Tick */
    uint64_t (*micros)(void);      /* since power-up */
    void (*delay_us)(uint32_t us); /* wait at least so long */
    /* Wait, but only while no UART byte is there to be read. If a suite's page calls an input an
     * interrupt, that input's rise ends the wait too. */
    void (*idle_us)(uint32_t us);

    /* ADC */
    uint32_t (*adc_read)(uint32_t channel); /* one conversion, now */
    /* Convert `width` channels together `count` times, as DMA would, and wait for the end.
     * `codes` gets all of the first channel's, then all of the second's, and so on. */
    void (*adc_capture)(const uint32_t *channels, uint32_t width, double rate_hz, uint32_t count,
                        uint32_t *codes);

    /* Pins and DACs */
    void (*output_write)(uint32_t output, int32_t value); /* 0 or 1 for a pin, or a DAC's code */
    uint32_t (*input_read)(uint32_t input);               /* 0 or 1 */

    /* UART */
    uint32_t (*uart_read)(void *bytes, uint32_t most); /* gives how many there were; never waits */
    /* Bytes leave at the next delay_us(), idle_us() or adc_capture(), so write the whole of a
     * reply before that. */
    void (*uart_write)(const void *bytes, uint32_t count);

    /* EEPROM. A blank byte is 0xFF. A call takes no time. */
    void (*eeprom_read)(uint32_t address, void *bytes, uint32_t count);
    void (*eeprom_write)(uint32_t address, const void *bytes, uint32_t count);

    /* I2C, at 100 kHz. Write `out_count` bytes to a 7-bit address and then, after a repeated start,
     * read `in_count`. Either count may be 0. It waits 90 us for each byte, addresses included.
     * Gives 0, or -1 if the address or a byte was not acknowledged; then `in` is left as it was. */
    int32_t (*i2c_transfer)(uint32_t address, const void *out, uint32_t out_count, void *in,
                            uint32_t in_count);
} cellrig_board;

/* Yours to define. It runs from reset, and never returns. */
#ifdef _WIN32
__declspec(dllexport)
#else
__attribute__((visibility("default")))
#endif
void firmware_main(const cellrig_board *board);

#ifdef __cplusplus
}
#endif

#endif
