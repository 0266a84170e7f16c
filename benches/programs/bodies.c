// Moves bodies under gravity: long expressions of floats, with many values in registers.
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#define N 64
static struct { double x, y, z, vx, vy, vz; } bodies[N];

static void step(double dt) {
    for (int i = 0; i < N; i++)
        for (int j = i + 1; j < N; j++) {
            double dx = bodies[i].x - bodies[j].x, dy = bodies[i].y - bodies[j].y;
            double dz = bodies[i].z - bodies[j].z, square = dx * dx + dy * dy + dz * dz + 0.01;
            double pull = dt / (square * sqrt(square));
            bodies[i].vx -= dx * pull, bodies[i].vy -= dy * pull, bodies[i].vz -= dz * pull;
            bodies[j].vx += dx * pull, bodies[j].vy += dy * pull, bodies[j].vz += dz * pull;
        }
    for (int i = 0; i < N; i++) {
        bodies[i].x += dt * bodies[i].vx;
        bodies[i].y += dt * bodies[i].vy;
        bodies[i].z += dt * bodies[i].vz;
    }
}

int main(int argc, char **argv) {
    if (argc != 2) return 2;
    for (int i = 0; i < N; i++) bodies[i].x = i % 4, bodies[i].y = i / 4 % 4, bodies[i].z = i / 15.0;
    for (int steps = atoi(argv[1]); steps > 0; steps--) step(0.001);
    printf("%a\n", bodies[0].x);
}
