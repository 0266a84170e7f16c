// Counts the ways to place N queens.
#include <stdio.h>
#include <stdlib.h>

static int n, columns[32];

static int is_safe(int row, int column) {
    for (int above = 0; above < row; above++)
        if (columns[above] == column || abs(columns[above] - column) == row - above) return 0;
    return 1;
}

static long place(int row) {
    if (row == n) return 1;
    long ways = 0;
    for (int column = 0; column < n; column++)
        if (is_safe(row, column)) {
            columns[row] = column;
            ways += place(row + 1);
        }
    return ways;
}

int main(int argc, char **argv) {
    if (argc != 2 || (n = atoi(argv[1])) > 32) return 2;
    printf("%ld\n", place(0));
}
