// top N: prints the N lines "COUNT WORD" of stdin with the highest counts.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int by_rank(const void *a, const void *b) {
    const char *left = *(char *const *)a, *right = *(char *const *)b;
    int lead = atoi(right) - atoi(left);
    return lead ? lead : strcmp(left, right);
}

int main(int argc, char **argv) {
    size_t wanted = argc > 1 ? atoi(argv[1]) : 10, count = 0, room = 0, line_room = 0;
    char **lines = NULL, *line = NULL;
    while (getline(&line, &line_room, stdin) > 0) {
        if (count == room) lines = realloc(lines, (room = 2 * room + 64) * sizeof *lines);
        if (!lines || !(lines[count++] = strdup(line))) abort();
    }
    qsort(lines, count, sizeof *lines, by_rank);
    for (size_t i = 0; i < count && i < wanted; i++) fputs(lines[i], stdout);
    return 0;
}
