/* What the compiled loops share. All arrays are C-contiguous, of doubles unless said otherwise. */
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* A second version for recent processors is picked when the module loads. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define FAST __attribute__((target_clones("arch=x86-64-v3", "default")))
#else
#define FAST
#endif

typedef ptrdiff_t count;
#define EACH(i, n) for (count i = 0; i < (n); i++)

/* Four transforms run side by side, one in each lane. */
#define LANES 4
typedef double lanes __attribute__((vector_size(LANES * sizeof(double)), aligned(8)));
typedef struct { lanes re, im; } wave;

/* After fft, mode k lies at place[k]. */
typedef struct { count size, *place; double *cosine, *sine; } plan;
int make_plan(plan *own, count size);
void free_plan(plan *own);
void fft(const plan *own, wave *values, count size);

/* Each takes its sizes and its arrays, and returns zero if it ran out of memory. */
typedef int loop(const count *sizes, void **arrays);
loop expected, place_pixels, chain_likelihood, boxcar, stencil_weights, stencil_noise, stencil_passed;
