/* Loops along pixels and cells. Each names its twin. */
#include "loops.h"

/* pixels/grid.py: _numbered, for jumps in units of the smallest step. Sizes: pixels.
 * `found` gets the step, and the largest miss in pixels; that is infinite if there is no grid. */
FAST static void number(count n, const double *position, int64_t *index, double *found) {
    double least = INFINITY, total = 0, miss = 0;
    EACH(i, n - 1) least = position[i + 1] - position[i] < least ? position[i + 1] - position[i] : least;
    found[1] = INFINITY, index[0] = 0;
    if (!(least > 0) || n < 2 || !((position[n - 1] - position[0]) / least < 2 * n)) return;
    EACH(i, n - 1) index[i + 1] = total += rint((position[i + 1] - position[i]) / least);
    found[0] = (position[n - 1] - position[0]) / total;
    EACH(i, n) {
        double own = fabs((position[i] - position[0]) / found[0] - index[i]);
        miss = own > miss ? own : miss;
    }
    found[1] = miss;
}

int place_pixels(const count *sizes, void **arrays) {
    number(sizes[0], arrays[0], arrays[1], arrays[2]);
    return 1;
}

/* arrays.py: boxcar. Sizes: rows, size, half width. */
int boxcar(const count *sizes, void **arrays) {
    count n = sizes[1], half = sizes[2];
    double *total = calloc(n + 2 * half + 1, sizeof(double));
    EACH(row, total ? sizes[0] : 0) {
        const double *values = (double *)arrays[0] + row * n;
        double *out = (double *)arrays[1] + row * n, sum = 0;
        EACH(i, n) total[half + 1 + i] = sum += values[i];
        EACH(i, half) total[half + 1 + n + i] = sum;
        EACH(i, n) out[i] = total[i + 2 * half + 1] - total[i];
    }
    free(total);
    return total != NULL;
}

/* search/forest.py: the forward pass of Chain.likelihood, in floats. Sizes: rows, cells. */
#define STATES 12
FAST static void chain(const count *sizes, void **arrays) {
    const float *odds = arrays[0], *steps = arrays[1], *density = arrays[2];
    EACH(row, sizes[0]) {
        float state[STATES];
        double sum = 0, product = 1;
        memcpy(state, odds, sizeof state);
        EACH(cell, sizes[1]) {
            float next[STATES] = {0}, total = 0;
            EACH(a, STATES) total += state[a] *= *density++;
            EACH(a, STATES) EACH(b, STATES) next[b] += state[a] * steps[a * STATES + b];
            EACH(b, STATES) state[b] = next[b] / total;
            product *= total;
            if (cell % 16 == 15) sum += log(product), product = 1;
        }
        ((double *)arrays[3])[row] = sum + log(product);
    }
}

int chain_likelihood(const count *sizes, void **arrays) { return chain(sizes, arrays), 1; }

/* gridding/stencil.py: _lagrange. Sizes: taps, points. `used` holds bytes. */
int stencil_weights(const count *sizes, void **arrays) {
    count taps = sizes[0], n = sizes[1];
    const double *offsets = arrays[0];
    const char *used = arrays[1];
    EACH(j, n) EACH(a, taps) {
        double top = used[a * n + j], bottom = 1;
        EACH(b, top ? taps : 0)
            if (b != a && used[b * n + j])
                top *= offsets[b * n + j], bottom *= offsets[b * n + j] - offsets[a * n + j];
        ((double *)arrays[2])[a * n + j] = top / bottom;
    }
    return 1;
}

/* Stencil.covariance. Sizes: taps, points, the pixels' lags, pixels, the points' lags. */
int stencil_noise(const count *sizes, void **arrays) {
    count taps = sizes[0], n = sizes[1], lags = sizes[2], pixels = sizes[3];
    const int64_t *tap = arrays[0];
    const double *weight = arrays[1], *bands = arrays[2];
    EACH(j, n) EACH(a, taps) {
        double own = weight[a * n + j];
        int64_t from = tap[a * n + j];
        for (count k = j; own && k < n && k < j + sizes[4] && tap[k] < from + lags; k++)
            EACH(b, taps) {
                count other = tap[b * n + k], lag = labs(other - from);
                if (lag < lags)
                    ((double *)arrays[3])[(k - j) * n + j] +=
                        own * weight[b * n + k] * bands[lag * pixels + (other < from ? other : from)];
            }
    }
    return 1;
}

/* Stencil.passed, from the cosines of the first phase. Sizes: taps, points, phases. */
FAST static void passed(const count *sizes, const double *cosine, const double *weight, double *out) {
    count n = sizes[1];
    EACH(a, sizes[0]) for (count start = 0; start < n; start += 64) {
        count some = n - start < 64 ? n - start : 64, at = a * n + start;
        double now[64], before[64];
        EACH(j, some) now[j] = weight[at + j], before[j] = now[j] * cosine[at + j];
        EACH(phase, sizes[2]) EACH(j, some) {
            double next = 2 * cosine[at + j] * now[j] - before[j];
            out[phase * n + start + j] += now[j];
            before[j] = now[j], now[j] = next;
        }
    }
}

int stencil_passed(const count *sizes, void **arrays) {
    return passed(sizes, arrays[0], arrays[1], arrays[2]), 1;
}
