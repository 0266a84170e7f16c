// Prints the prime factors of the number on stdin, ascending, by trial division.
#include <stdio.h>

int main(void) {
    unsigned long long rest;
    if (scanf("%llu", &rest) != 1 || rest < 2) {
        fputs("expected a number of at least 2\n", stderr);
        return 1;
    }
    for (; rest % 2 == 0; rest /= 2) puts("2");
    for (unsigned long long divisor = 3; divisor >> 32 == 0 && divisor * divisor <= rest;) {
        if (rest % divisor == 0) {
            printf("%llu\n", divisor);
            rest /= divisor;
        } else {
            divisor += 2;
        }
    }
    if (rest > 1) printf("%llu\n", rest);
    return 0;
}
