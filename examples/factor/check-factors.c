// Accepts the prime factors of /in/number, ascending, each on a line of its own.
// A liar chooses every byte of the result, so exactly one spelling is accepted.
#include <stdint.h>
#include <stdio.h>

static uint64_t add_mod(uint64_t a, uint64_t b, uint64_t n) {
    return a >= n - b ? a - (n - b) : a + b;
}

static uint64_t multiply_mod(uint64_t a, uint64_t b, uint64_t n) {
    uint64_t product = 0;
    for (; b; b >>= 1, a = add_mod(a, a, n))
        if (b & 1) product = add_mod(product, a, n);
    return product;
}

static int passes_miller_rabin(uint64_t base, uint64_t n) {
    int twos = __builtin_ctzll(n - 1);
    uint64_t power = 1;
    for (uint64_t odd = (n - 1) >> twos; odd; odd >>= 1, base = multiply_mod(base, base, n))
        if (odd & 1) power = multiply_mod(power, base, n);
    if (power == 1) return 1;
    for (; twos; twos--, power = multiply_mod(power, power, n))
        if (power == n - 1) return 1;
    return 0;
}

// No composite of 64 bits passes for all of the first twelve primes.
static int is_prime(uint64_t n) {
    static const uint64_t bases[12] = {2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37};
    for (int i = 0; i < 12; i++) {
        if (n % bases[i] == 0) return n == bases[i];
        if (!passes_miller_rabin(bases[i], n)) return 0;
    }
    return 1;
}

// The digits at the file's position, or 0 if they overflow or begin with a zero.
static uint64_t read_number(FILE *file) {
    uint64_t number = 0;
    int c;
    while ((c = getc(file)) >= '0' && c <= '9') {
        if (number > (UINT64_MAX - (c - '0')) / 10) return 0;
        number = number * 10 + (c - '0');
        if (number == 0) return 0;
    }
    ungetc(c, file);
    return number;
}

int main(void) {
    FILE *input = fopen("/in/number", "r"), *result = fopen("/out/result", "r");
    if (!input || !result) return 1;
    uint64_t rest = read_number(input);
    for (uint64_t previous = 2; rest > 1;) {
        uint64_t factor = read_number(result);
        if (getc(result) != '\n' || factor < previous || rest % factor || !is_prime(factor)) {
            fputs("expected the next prime factor\n", stderr);
            return 1;
        }
        rest /= factor;
        previous = factor;
    }
    return rest != 1 || getc(result) != EOF;
}
