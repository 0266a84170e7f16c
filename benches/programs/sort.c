// Sorts random numbers with the library's qsort, which compares through a pointer.
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

static int compare(const void *left, const void *right) {
    uint32_t a = *(const uint32_t *)left, b = *(const uint32_t *)right;
    return (a > b) - (a < b);
}

int main(int argc, char **argv) {
    if (argc != 2) return 2;
    size_t count = atoi(argv[1]);
    uint32_t *numbers = malloc(count * sizeof *numbers), state = 1, digest = 0;
    if (!numbers) return 1;
    for (size_t at = 0; at < count; at++) numbers[at] = state = state * 1664525 + 1013904223;
    qsort(numbers, count, sizeof *numbers, compare);
    for (size_t at = 0; at < count; at++) digest = digest * 31 + numbers[at];
    printf("%u\n", digest);
}
