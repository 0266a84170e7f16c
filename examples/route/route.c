// A cheapest route, from the last cell back to the first.
#include "map.h"

static int costs[MAX_CELLS];

int main(void) {
    read_map();
    read_numbers("/in/costs", costs);
    for (int cell = cells - 1;; cell = cheapest_neighbour(costs, cell)) {
        fwrite(&cell, sizeof cell, 1, stdout);
        if (cell == 0) return 0;
    }
}
