// count SHARE SHARES: prints "COUNT WORD" for each word on stdin that hashes to this share.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static unsigned hash(const char *word) {
    unsigned sum = 0;
    while (*word) sum = sum * 31 + (unsigned char)*word++;
    return sum;
}

static int by_text(const void *a, const void *b) {
    return strcmp(*(char *const *)a, *(char *const *)b);
}

int main(int argc, char **argv) {
    if (argc != 3 || atoi(argv[2]) < 1) {
        fputs("usage: count SHARE SHARES\n", stderr);
        return 2;
    }
    unsigned share = atoi(argv[1]), shares = atoi(argv[2]);
    char **words = NULL, *line = NULL;
    size_t count = 0, room = 0, line_room = 0;
    while (getline(&line, &line_room, stdin) > 0) {
        line[strcspn(line, "\n")] = '\0';
        if (hash(line) % shares != share) continue;
        if (count == room) words = realloc(words, (room = 2 * room + 64) * sizeof *words);
        if (!words || !(words[count++] = strdup(line))) abort();
    }
    qsort(words, count, sizeof *words, by_text);
    for (size_t first = 0, end = 0; first < count; first = end) {
        while (end < count && strcmp(words[first], words[end]) == 0) end++;
        printf("%zu %s\n", end - first, words[first]);
    }
    return 0;
}
