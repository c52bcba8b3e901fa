/* orbits STEPS: bodies under gravity, in scalar double precision, with square roots, divisions and conversions. */
#include "bench/bench.h"

#include <math.h>

enum {
    BODIES = 24
};

typedef struct Body {
    double x, y, z, vx, vy, vz, mass;
} Body;

static void advance(Body *bodies, double dt)
{
    const double softening = 0.01;

    for (Body *a = bodies; a < bodies + BODIES; a++) {
        for (Body *b = a + 1; b < bodies + BODIES; b++) {
            double dx = b->x - a->x, dy = b->y - a->y, dz = b->z - a->z;
            double square = dx * dx + dy * dy + dz * dz + softening;
            double pull = dt / (square * sqrt(square)), on_a = pull * b->mass, on_b = pull * a->mass;

            a->vx += dx * on_a, a->vy += dy * on_a, a->vz += dz * on_a;
            b->vx -= dx * on_b, b->vy -= dy * on_b, b->vz -= dz * on_b;
        }
        a->x += a->vx * dt, a->y += a->vy * dt, a->z += a->vz * dt;
    }
}

int main(int argc, char **argv)
{
    Body bodies[BODIES];
    uint64_t digest = 0;

    for (int i = 0; i < BODIES; i++)
        bodies[i] = (Body){ cos(i) * (1 + i), sin(i) * (1 + i), 0.1 * i, -sin(i), cos(i), 0, 1 + i % 3 };
    for (long steps = argument(argc, argv, 1); steps > 0; steps--) {
        advance(bodies, 0.001);
        digest = mix(digest, (int64_t)(1e6 * atan2(bodies[0].y, bodies[0].x)));
    }
    return print_digest(digest);
}
