// One sweep: only the true costs make each cell cost its cheapest neighbour plus its own step.
#include "map.h"

static int costs[MAX_CELLS];

int main(void) {
    read_map();
    if (read_numbers("/out/result", costs) != cells || costs[0] != 0) fail("not this map's costs\n");
    for (int cell = 1; cell < cells; cell++)
        if (costs[cell] != (long long)costs[cheapest_neighbour(costs, cell)] + step_cost[cell])
            fail("a cost is wrong\n");
    return 0;
}
