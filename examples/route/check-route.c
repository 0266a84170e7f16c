// Accepts any unbroken route between the corners whose steps add up to the least cost.
#include "map.h"

static int costs[MAX_CELLS], route[MAX_CELLS];

static int touches(int cell, int other) {
    for (int direction = 0; direction < DIRECTIONS; direction++)
        if (other >= 0 && neighbour(cell, direction) == other) return 1;
    return 0;
}

int main(void) {
    read_map();
    read_numbers("/in/costs", costs);
    int length = read_numbers("/out/result", route), total = 0;
    if (route[0] != cells - 1 || route[length - 1] != 0) fail("the route misses a corner\n");
    for (int i = 0; i + 1 < length; i++) {
        if (!touches(route[i], route[i + 1])) fail("the route has a gap\n");
        total += step_cost[route[i]];
    }
    if (total != costs[cells - 1]) fail("there is a cheaper route\n");
    return 0;
}
