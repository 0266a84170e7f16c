// The map: rows of digits from 1 to 9, each the cost of stepping onto its cell.
// Cells are numbered row by row. Costs and routes pass between tasks as arrays of int.
#include <stdio.h>
#include <stdlib.h>

enum { MAX_CELLS = 1 << 16, DIRECTIONS = 4 };

static int width, cells;
static char step_cost[MAX_CELLS];

static inline void fail(const char *why) {
    fputs(why, stderr);
    exit(1);
}

static inline void read_map(void) {
    FILE *file = fopen("/in/map", "r");
    for (int c; file && (c = getc(file)) != EOF;) {
        if (c >= '1' && c <= '9' && cells < MAX_CELLS) step_cost[cells++] = c - '0';
        else if (c != '\n' && c != '\r') fail("the map must be up to 65536 digits from 1 to 9\n");
        else if (width == 0) width = cells;
    }
    if (width == 0 || cells % width) fail("the map must be a rectangle\n");
}

// Reads a whole file of at most MAX_CELLS numbers and returns their count.
static inline int read_numbers(const char *path, int *numbers) {
    FILE *file = fopen(path, "rb");
    size_t size = file ? fread(numbers, 1, MAX_CELLS * sizeof(int), file) : 0;
    if (size == 0 || size % sizeof(int) || getc(file) != EOF) fail("not an array of numbers\n");
    return size / sizeof(int);
}

// The cell next to `cell`, or -1 beyond the edge.
static inline int neighbour(int cell, int direction) {
    switch (direction) {
    case 0: return cell >= width ? cell - width : -1;
    case 1: return cell % width ? cell - 1 : -1;
    case 2: return (cell + 1) % width ? cell + 1 : -1;
    default: return cell + width < cells ? cell + width : -1;
    }
}

// The neighbour of `cell` with the least cost. The map must have more than one cell.
static inline int cheapest_neighbour(const int *costs, int cell) {
    int best = -1;
    for (int direction = 0; direction < DIRECTIONS; direction++) {
        int next = neighbour(cell, direction);
        if (next >= 0 && (best < 0 || costs[next] < costs[best])) best = next;
    }
    return best;
}
