// The least cost of reaching each cell from the first: sweeps the map until nothing improves.
#include "map.h"

static int costs[MAX_CELLS];

int main(void) {
    read_map();
    for (int cell = 1; cell < cells; cell++) costs[cell] = 10 * MAX_CELLS;
    for (int improved = 1; improved;) {
        improved = 0;
        for (int cell = 1; cell < cells; cell++) {
            int cost = costs[cheapest_neighbour(costs, cell)] + step_cost[cell];
            if (cost < costs[cell]) costs[cell] = cost, improved = 1;
        }
    }
    fwrite(costs, sizeof(int), cells, stdout);
    return 0;
}
