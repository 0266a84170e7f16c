// Draws the route: its cells keep their digits, and all others become dots.
#include "map.h"

static int route[MAX_CELLS];
static char on_route[MAX_CELLS];

int main(void) {
    read_map();
    int length = read_numbers("/in/route", route), total = 0;
    for (int i = 0; i < length; i++) {
        on_route[route[i]] = 1;
        if (route[i] != 0) total += step_cost[route[i]];
    }
    for (int cell = 0; cell < cells; cell++) {
        putchar(on_route[cell] ? '0' + step_cost[cell] : '.');
        if ((cell + 1) % width == 0) putchar('\n');
    }
    printf("cost %d\n", total);
    return 0;
}
