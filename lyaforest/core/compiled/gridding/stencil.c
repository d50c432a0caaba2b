/* The map from a view's pixels to an even grid. Twin: core/gridding/stencil.py. */
#include "../loops.h"

#define WEIGHTS(X) X(count, taps) X(doubles, offsets) X(flags, used) X(doubles_out, out)
LOOP(stencil_weights, WEIGHTS) {
    count taps = given->taps, n = given->out.size / taps;
    const double *offsets = given->offsets.at;
    const char *used = given->used.at;
    EACH(j, n) EACH(a, taps) {
        double top = used[a * n + j], bottom = 1;
        EACH(b, top ? taps : 0)
            if (b != a && used[b * n + j])
                top *= offsets[b * n + j], bottom *= offsets[b * n + j] - offsets[a * n + j];
        given->out.at[a * n + j] = top / bottom;
    }
}

#define NOISE(X) \
    X(count, points) X(count, pixels) X(wholes, taps) X(doubles, weights) X(doubles, bands) \
    X(doubles_out, out)
LOOP(stencil_noise, NOISE) {
    count n = given->points, taps = given->taps.size / n, pixels = given->pixels;
    count lags = given->bands.size / pixels, reach = given->out.size / n;
    const int64_t *tap = given->taps.at;
    const double *weight = given->weights.at, *bands = given->bands.at;
    EACH(j, n) EACH(a, taps) {
        double own = weight[a * n + j];
        int64_t from = tap[a * n + j];
        for (count k = j; own && k < n && k < j + reach && tap[k] < from + lags; k++)
            EACH(b, taps) {
                count other = tap[b * n + k], lag = labs(other - from);
                if (lag < lags)
                    given->out.at[(k - j) * n + j] +=
                        own * weight[b * n + k] * bands[lag * pixels + MIN(other, from)];
            }
    }
}

/* From the cosines of the first phase. */
#define PASSED(X) X(count, points) X(doubles, cosine) X(doubles, weights) X(doubles_out, out)
LOOP(stencil_passed, PASSED) {
    count n = given->points;
    const double *cosine = given->cosine.at, *weight = given->weights.at;
    EACH(a, n ? given->weights.size / n : 0) for (count start = 0; start < n; start += 64) {
        count some = MIN(n - start, 64), at = a * n + start;
        double now[64], before[64];
        EACH(j, some) now[j] = weight[at + j], before[j] = now[j] * cosine[at + j];
        EACH(phase, given->out.size / n) ALL(j, some) {
            double next = 2 * cosine[at + j] * now[j] - before[j];
            given->out.at[phase * n + start + j] += now[j];
            before[j] = now[j], now[j] = next;
        }
    }
}
