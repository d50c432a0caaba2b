/* An in-place FFT of four rows at once, for sizes whose factors are 2, 3 and 5.
 *
 * A library's transform would need every row copied into its own layout and back, which costs
 * more than the arithmetic does.
 */
#include "loops.h"

static count radix(count size) { return size % 5 ? size % 3 ? size % 4 ? 2 : 4 : 3 : 5; }

int make_plan(plan *own, count size) {
    own->size = size;
    own->place = malloc(size * sizeof(count));
    own->cosine = malloc(2 * size * sizeof(double));
    if (!own->place || !own->cosine) return 0;
    own->sine = own->cosine + size;
    EACH(k, size) {
        own->cosine[k] = cos(2 * M_PI * k / size);
        own->sine[k] = -sin(2 * M_PI * k / size);
        own->place[k] = 0;
        for (count rest = k, left = size, r; left > 1; rest /= r) {
            r = radix(left), left /= r;
            own->place[k] += rest % r * left;
        }
    }
    return 1;
}

void free_plan(plan *own) { free(own->place), free(own->cosine); }

#define TURNED(x, y, at) \
    (wave) {(x) * own->cosine[at] - (y) * own->sine[at], (x) * own->sine[at] + (y) * own->cosine[at]}

/* One stage of radix four, on a block of four times `part` values. */
static inline __attribute__((always_inline)) void quarter(const plan *own, wave *v, count part) {
    count stride = own->size / (4 * part);
    EACH(j, part) {
        wave a = v[j], b = v[j + part], c = v[j + 2 * part], d = v[j + 3 * part];
        wave p = {a.re + c.re, a.im + c.im}, m = {a.re - c.re, a.im - c.im};
        wave q = {b.re + d.re, b.im + d.im}, n = {b.im - d.im, d.re - b.re};
        v[j] = (wave){p.re + q.re, p.im + q.im};
        b = (wave){m.re + n.re, m.im + n.im};
        c = (wave){p.re - q.re, p.im - q.im};
        d = (wave){m.re - n.re, m.im - n.im};
        v[j + part] = part == 1 ? b : TURNED(b.re, b.im, j * stride);
        v[j + 2 * part] = part == 1 ? c : TURNED(c.re, c.im, 2 * j * stride);
        v[j + 3 * part] = part == 1 ? d : TURNED(d.re, d.im, 3 * j * stride);
    }
}

/* The same for any small radix, as a plain sum. */
static inline __attribute__((always_inline)) void any(const plan *own, wave *v, count part, count r) {
    count stride = own->size / (r * part), turn = own->size / r;
    EACH(j, part) {
        wave given[5];
        EACH(n, r) given[n] = v[j + n * part];
        EACH(k, r) {
            wave sum = given[0];
            for (count n = 1; n < r; n++) {
                wave term = k ? TURNED(given[n].re, given[n].im, n * k % r * turn) : given[n];
                sum.re += term.re, sum.im += term.im;
            }
            v[j + k * part] = k ? TURNED(sum.re, sum.im, j * k * stride) : sum;
        }
    }
}

FAST void fft(const plan *own, wave *values, count size) {
    count r = radix(size), part = size / r;
    if (r == 4) quarter(own, values, part);
    else if (r == 2) any(own, values, part, 2);
    else if (r == 3) any(own, values, part, 3);
    else any(own, values, part, 5);
    EACH(n, part > 1 ? r : 0) {
        wave *v = values + n * part;
        if (part == 4) quarter(own, v, 1);
        else if (part > 2) fft(own, v, part);
        else {
            wave a = v[0], b = v[1];
            v[0] = (wave){a.re + b.re, a.im + b.im}, v[1] = (wave){a.re - b.re, a.im - b.im};
        }
    }
}
