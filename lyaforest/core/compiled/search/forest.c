/* The forest as a Markov chain. Twin: core/search/forest.py. */
#include "../loops.h"

#define STATES 12
#define CHAIN(X) \
    X(count, cells) X(floats, odds) X(floats, steps) X(floats, density) X(doubles_out, out)
LOOP(chain_likelihood, CHAIN) {
    const float *odds = given->odds.at, *steps = given->steps.at, *density = given->density.at;
    EACH(row, given->out.size) {
        float state[STATES];
        double sum = 0, product = 1;
        memcpy(state, odds, sizeof state);
        EACH(cell, given->cells) {
            float next[STATES] = {0}, total = 0;
            EACH(a, STATES) total += state[a] *= *density++;
            EACH(a, STATES) EACH(b, STATES) next[b] += state[a] * steps[a * STATES + b];
            EACH(b, STATES) state[b] = next[b] / total;
            product *= total;
            if (cell % 16 == 15) sum += log(product), product = 1;
        }
        given->out.at[row] = sum + log(product);
    }
}
