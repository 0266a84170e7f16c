// Does almost nothing but call.
#include <stdio.h>
#include <stdlib.h>

static long long fibonacci(int n) { return n < 2 ? n : fibonacci(n - 1) + fibonacci(n - 2); }

int main(int argc, char **argv) {
    if (argc != 2) return 2;
    printf("%lld\n", fibonacci(atoi(argv[1])));
}
