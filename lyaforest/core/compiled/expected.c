/* The expected raw power of signal and noise at each mode. Its twin is transform/response.py.
 *
 * A segment reaches the transform as x = W G (I - U V) delta. The gap filler G is a diagonal plus a
 * short list of entries, so the list is summed directly and only the diagonal needs transforms.
 */
#include "loops.h"

typedef struct {
    plan plan;
    count size, profiles, rank, lags, entries;
    /* One segment's arrays, named as in Python. */
    const double *profile, *keep, *shapes, *probes, *power, *covariance, *share;
    const int64_t *target, *source;
    double *signal, *noise;
    /* Room to work in. */
    wave *a, *b;
    lanes *rows;
    double *line;
    count *links;
} segment;

#define INLINE static inline __attribute__((always_inline)) void

/* Add to the lags of signal and noise all pairs of pixels, by the sources that they draw on. */
INLINE sum_pairs(segment *s, const double *w, const double *xi, double *signal, double *noise) {
    count n = s->size, *first = s->links, *next = first + n;
    double *u = s->line, *both = u + n; /* both[n + lag] takes lags of either sign */
    EACH(i, n) u[i] = w[i] * s->keep[i];
    memset(both, 0, 2 * n * sizeof(double));
    EACH(e, s->entries) {
        count t = s->target[e], from = s->source[e];
        double c = w[t] * s->share[e], *restrict out = both + n - t;
        const double *restrict near = xi - from;
        EACH(i, n) out[i] += c * u[i] * near[i];
        EACH(f, s->entries)
            out[s->target[f]] += c / 2 * w[s->target[f]] * s->share[f] * near[s->source[f]];
    }
    EACH(lag, n) signal[lag] += both[n + lag] + both[n - lag], noise[lag] = 0;
    EACH(lag, s->lags) {
        const double *cov = s->covariance + lag * n;
        double plain = 0;
        EACH(i, n - lag) {
            plain += u[i] * u[i + lag] * cov[i];
            if (first[i] < 0 && first[i + lag] < 0) continue;
            for (count e = -2; e != -1; e = e == -2 ? first[i] : next[e])
                for (count f = -2; f != -1; f = f == -2 ? first[i + lag] : next[f]) {
                    if (e < 0 && f < 0) continue;
                    count p = e < 0 ? i : s->target[e], q = f < 0 ? i + lag : s->target[f];
                    double left = e < 0 ? u[p] : w[p] * s->share[e];
                    double right = f < 0 ? u[q] : w[q] * s->share[f];
                    noise[labs(p - q)] += left * right * cov[i] * (p == q ? 1 : 0.5) * (lag ? 2 : 1);
                }
        }
        noise[lag] += plain;
    }
}

/* The power before trend removal, for up to four profiles from this one on. */
INLINE before_trend(segment *s, count start) {
    count n = s->size, *place = s->plan.place, *first = s->links, *next = first + n;
    count used = s->profiles - start < LANES ? s->profiles - start : LANES;
    wave *a = s->a, *b = s->b;
    double *xi = s->line + 4 * n, *signal = xi + n, *noise = signal + n, unit[LANES];
    memset(a, 0, 2 * n * sizeof(wave));
    EACH(p, used) EACH(i, n) a[i].re[p] = s->profile[(start + p) * n + i] * s->keep[i];
    fft(&s->plan, a, 2 * n);
    EACH(k, n + 1) {
        wave own = a[place[k]];
        b[k] = b[k ? 2 * n - k : 0] = (wave){own.re * own.re + own.im * own.im, (lanes){0} + s->power[k]};
    }
    fft(&s->plan, b, 2 * n); /* both are real and even, so this inverts them */
    EACH(i, n) xi[i] = xi[-i] = b[place[i]].im[0] / (2 * n), first[i] = -1;
    EACH(e, s->entries) next[e] = first[s->source[e]], first[s->source[e]] = e;
    EACH(p, used) {
        EACH(i, n) signal[i] = b[place[i]].re[p] * xi[i] / (2 * n);
        sum_pairs(s, s->profile + (start + p) * n, xi, signal, noise);
        /* They share a transform, so the smaller must not drown in the rounding of the other. */
        unit[p] = noise[0] / (signal[0] + 1e-300);
        double scale = unit[p] ? 1 / unit[p] : 0;
        EACH(i, n) a[i].re[p] = signal[i], a[i].im[p] = noise[i] * scale;
    }
    a[n] = (wave){0};
    for (count i = 1; i < n; i++) a[2 * n - i] = a[i];
    fft(&s->plan, a, 2 * n);
    EACH(p, used) EACH(k, n + 1) {
        s->signal[(start + p) * (n + 1) + k] = a[place[k]].re[p];
        s->noise[(start + p) * (n + 1) + k] = a[place[k]].im[p] * unit[p];
    }
}

/* From a covariance times the probes to the partners of the shapes, with their gaps filled. */
INLINE partners(segment *s, lanes *spread, lanes *out) {
    count n = s->size;
    EACH(i, n) out[i] = 2 * spread[i];
    EACH(r, s->rank) {
        lanes seen[2] = {0};
        EACH(i, n) seen[i & 1] += spread[i] * s->probes[r * n + i];
        EACH(i, n) out[i] -= (seen[0] + seen[1]) * s->shapes[r * n + i];
    }
}

INLINE fill(segment *s, const lanes *values, lanes *out) {
    EACH(i, s->size) out[i] = values[i] * s->keep[i];
    EACH(e, s->entries) out[s->target[e]] += values[s->source[e]] * s->share[e];
}

/* Take out the power that goes with up to four of the trend's functions, from this one on. */
INLINE remove_trend(segment *s, count start) {
    count n = s->size, *place = s->plan.place;
    lanes *probes = s->rows, *spread = probes + n, *shapes = spread + n, *partner = shapes + n;
    wave *a = s->a, *b = s->b;
    memset(probes, 0, 2 * n * sizeof(lanes));
    for (count r = start; r < s->rank && r < start + LANES; r++)
        EACH(i, n) probes[i][r - start] = s->probes[r * n + i], spread[i][r - start] = s->shapes[r * n + i];
    fill(s, spread, shapes);
    EACH(i, n) a[i] = (wave){probes[i]}, a[n + i] = (wave){0};
    fft(&s->plan, a, 2 * n);
    EACH(k, 2 * n) {
        double power = s->power[k > n ? 2 * n - k : k] / (2 * n);
        b[k] = (wave){a[place[k]].re * power, -a[place[k]].im * power};
    }
    fft(&s->plan, b, 2 * n);
    EACH(is_noise, 2) {
        EACH(i, n) spread[i] = is_noise ? probes[i] * s->covariance[i] : b[place[i]].re;
        for (count lag = 1; is_noise && lag < s->lags; lag++)
            EACH(i, n - lag) {
                spread[i] += probes[i + lag] * s->covariance[lag * n + i];
                spread[i + lag] += probes[i] * s->covariance[lag * n + i];
            }
        partners(s, spread, partner);
        fill(s, partner, spread);
        /* The transform of x + i y holds the cross-power of x and y. Both get one size first. */
        lanes x = {0}, y = {0};
        EACH(i, n) x += shapes[i] * shapes[i], y += spread[i] * spread[i];
        double scale = sqrt((x[0] + x[1] + x[2] + x[3]) / (y[0] + y[1] + y[2] + y[3]));
        if (!(scale > 0 && scale < INFINITY)) continue;
        EACH(p, s->profiles) {
            const double *w = s->profile + p * n;
            double *out = (is_noise ? s->noise : s->signal) + p * (n + 1), half = 0.5 / scale;
            EACH(i, n) a[i] = (wave){shapes[i] * w[i], spread[i] * (w[i] * scale)}, a[n + i] = (wave){0};
            fft(&s->plan, a, 2 * n);
            EACH(k, n + 1) {
                wave one = a[place[k]], other = a[place[k ? 2 * n - k : 0]];
                lanes both = one.re * other.im + one.im * other.re;
                out[k] -= (both[0] + both[1] + both[2] + both[3]) * half;
            }
        }
    }
}

FAST static void one_segment(segment *s) {
    for (count start = 0; start < s->profiles; start += LANES) before_trend(s, start);
    for (count start = 0; start < s->rank; start += LANES) remove_trend(s, start);
}

/* Sizes: segments, size, profiles, rank, lags. `starts` are each segment's first entry. */
int expected(const count *sizes, void **arrays) {
    count n = sizes[1], profiles = sizes[2], rank = sizes[3], lags = sizes[4];
    const int64_t *starts = arrays[6];
    double **given = (double **)arrays;
    segment s = {.size = n, .profiles = profiles, .rank = rank, .lags = lags};
    s.a = aligned_alloc(64, 4 * n * sizeof(wave)), s.b = s.a + 2 * n;
    s.rows = aligned_alloc(64, 4 * n * sizeof(lanes)), s.line = malloc(7 * n * sizeof(double));
    s.links = malloc((n + starts[sizes[0]]) * sizeof(count));
    int ready = make_plan(&s.plan, 2 * n) && s.a && s.rows && s.line && s.links;
    EACH(row, ready ? sizes[0] : 0) {
        s.profile = given[0] + row * profiles * n, s.keep = given[1] + row * n;
        s.shapes = given[2] + row * rank * n, s.probes = given[3] + row * rank * n;
        s.power = given[4] + row * (n + 1), s.covariance = given[5] + row * lags * n;
        s.target = (int64_t *)arrays[7] + starts[row], s.source = (int64_t *)arrays[8] + starts[row];
        s.share = given[9] + starts[row], s.entries = starts[row + 1] - starts[row];
        s.signal = given[10] + row * profiles * (n + 1), s.noise = given[11] + row * profiles * (n + 1);
        one_segment(&s);
    }
    free_plan(&s.plan), free(s.a), free(s.rows), free(s.line), free(s.links);
    return ready;
}
