// Multiplies matrices of doubles in the two usual orders of loops, and prints a sum of the results.
#include <stdio.h>
#include <stdlib.h>

#define N 300
static double a[N][N], b[N][N], c[N][N];

// The inner loop adds into memory, and can use vectors.
static void by_rows(void) {
    for (int i = 0; i < N; i++)
        for (int k = 0; k < N; k++)
            for (int j = 0; j < N; j++) c[i][j] += a[i][k] * b[k][j];
}

// The inner loop adds into a register.
static void by_dots(void) {
    for (int i = 0; i < N; i++)
        for (int j = 0; j < N; j++) {
            double sum = 0;
            for (int k = 0; k < N; k++) sum += a[i][k] * b[k][j];
            c[i][j] += sum;
        }
}

int main(int argc, char **argv) {
    if (argc != 3) return 2;
    for (int i = 0; i < N; i++)
        for (int j = 0; j < N; j++) a[i][j] = 1.0 / (i + j + 1), b[i][j] = (i - j) / 7.0;
    for (int round = atoi(argv[2]); round > 0; round--) argv[1][0] == 'r' ? by_rows() : by_dots();
    double sum = 0;
    for (int i = 0; i < N; i++)
        for (int j = 0; j < N; j++) sum += c[i][j];
    printf("%a\n", sum);
}
