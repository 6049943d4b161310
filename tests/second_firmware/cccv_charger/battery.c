#include "battery.h"

#include <math.h>
#include <string.h>

#define TICKS_PER_POINT 5
#define MOST_POINTS 512
#define TERMS 4
#define LEAST_STEP_MA 200
#define OCV_SECONDS 1.0f

estimates battery;

static sensed rest;
static struct {
    int32_t mv, ma; /* summed over TICKS_PER_POINT */
} points[MOST_POINTS];
static uint16_t ticks;
static float rct_amps; /* the current in Rct, which lags the terminals' by tau */

void battery_forget(const sensed *at_rest)
{
    rest = *at_rest;
    battery = (estimates){.tau = 5.0f, .ocv = rest.mv / 1e3f};
    memset(points, 0, sizeof points);
    ticks = 0;
    rct_amps = 0;
}

void battery_step(const sensed *after)
{
    if (after->ma - rest.ma >= LEAST_STEP_MA)
        battery.ri = (float)(after->mv - rest.mv) / (after->ma - rest.ma);
}

void battery_record(const sensed *now)
{
    if (ticks >= MOST_POINTS * TICKS_PER_POINT)
        return;
    points[ticks / TICKS_PER_POINT].mv += now->mv - rest.mv;
    points[ticks / TICKS_PER_POINT].ma += now->ma;
    ticks++;
}

/* Least squares of the voltage behind Ri on four terms: a constant, the charge, a polarisation
 * left from before, and the current in Rct. Gives the sum of the squared residuals. */
static double fit_with(double tau, double dt, float *rct)
{
    double sums[TERMS + 1][TERMS + 1] = {{0}};
    double charge = 0, lagged = 0, half = exp(-dt / 2 / tau);

    for (int n = 0; n < ticks / TICKS_PER_POINT; n++) {
        double amps = points[n].ma / (1e3 * TICKS_PER_POINT);
        double volts = points[n].mv / (1e3 * TICKS_PER_POINT) - battery.ri * amps;

        lagged = amps + (lagged - amps) * half;
        double row[TERMS + 1] = {1, charge + amps * dt / 2, exp(-n * dt / tau), lagged, volts};
        lagged = amps + (lagged - amps) * half;
        charge += amps * dt;

        for (int i = 0; i <= TERMS; i++)
            for (int j = 0; j <= TERMS; j++)
                sums[i][j] += row[i] * row[j];
    }
    for (int k = 0; k < TERMS; k++)
        for (int i = k + 1; i <= TERMS; i++)
            for (int j = TERMS; j >= k; j--)
                sums[i][j] -= sums[i][k] * sums[k][j] / sums[k][k];
    *rct = (float)(sums[TERMS - 1][TERMS] / sums[TERMS - 1][TERMS - 1]);
    return sums[TERMS][TERMS];
}

void battery_fit(float tick_seconds)
{
    double best = INFINITY;

    for (float tau = 1.0f; tau < 40.0f; tau *= 1.02f) {
        float rct;
        double residual = fit_with(tau, tick_seconds * TICKS_PER_POINT, &rct);

        if (residual < best && rct > 0) {
            best = residual;
            battery.rct = rct;
            battery.tau = tau;
        }
    }
}

void battery_track(const sensed *now, float seconds)
{
    float amps = now->ma / 1e3f;

    rct_amps += (amps - rct_amps) * (1 - expf(-seconds / battery.tau));

    float ocv = now->mv / 1e3f - battery.ri * amps - battery.rct * rct_amps;
    battery.ocv += (ocv - battery.ocv) * (1 - expf(-seconds / OCV_SECONDS));
}
