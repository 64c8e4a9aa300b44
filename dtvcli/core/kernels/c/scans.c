/* Exact 1-D total variation along a path through an image, in place and in linear time. Twin: scans.py. */
#include "kernels.h"

#include <stdlib.h>
#include <string.h>

enum { POLL_EVERY = 1 << 21 };

/* A position on the path, which is a sequence of straight runs. */
typedef struct {
    idx height, width, run, at, step, left;
    int path, snake;
} Cursor;

static void start_run(Cursor *c)
{
    const idx run = c->run++;
    int backwards = c->snake && run % 2;
    if (c->path == HORIZONTAL) {
        c->at = run * c->width, c->step = 1, c->left = c->width;
    } else if (c->path == VERTICAL) {
        c->at = run, c->step = c->width, c->left = c->height;
    } else {
        const idx first = run < c->width ? 0 : run - c->width + 1, last = run < c->height ? run : c->height - 1;
        const int down = c->path == ZIGZAG_DOWN;
        c->at = (down ? first : c->height - 1 - first) * c->width + run - first;
        c->step = (down ? c->width : -c->width) - 1, c->left = last - first + 1;
        backwards = run % 2 == 0;
    }
    if (backwards) c->at += (c->left - 1) * c->step, c->step = -c->step;
    c->at -= c->step;
}

static inline idx advance(Cursor *c)
{
    if (!c->left) start_run(c);
    c->left--;
    return c->at += c->step;
}

/* The corners of the string's shortest way from the apex to the newest point of one wall of the tube. */
typedef struct {
    double x, y;
} Point;

typedef struct {
    Point *points; /* points[first] is the apex */
    idx first, last, room;
} Chain;

static int make_room(Chain *chain)
{
    memmove(chain->points, chain->points + chain->first, (chain->last - chain->first + 1) * sizeof(Point));
    chain->last -= chain->first, chain->first = 0;
    if (2 * chain->last < chain->room) return 0;
    Point *larger = realloc(chain->points, 2 * chain->room * sizeof(Point));
    if (!larger) return -1;
    chain->points = larger, chain->room *= 2;
    return 0;
}

/* Positive when c lies above the line from a through b. */
static inline double turn(Point a, Point b, Point c) { return (c.y - a.y) * (b.x - a.x) - (b.y - a.y) * (c.x - a.x); }

/* Add a point to the ceiling (side 1) or the floor (side -1), and write out whatever that settles. */
static inline int extend(Chain *own, Chain *other, double side, Point point, float *image, Cursor *writer)
{
    while (own->last > own->first && side * turn(own->points[own->last - 1], own->points[own->last], point) <= 0)
        own->last--;
    if (own->last == own->first) {
        Point *apex = other->points + other->first;
        for (; other->first < other->last && side * turn(apex[0], apex[1], point) < 0; other->first++, apex++) {
            const double length = apex[1].x - apex[0].x;
            const float level = (float)((apex[1].y - apex[0].y) / length);
            for (idx k = (idx)length; k > 0; k--) image[advance(writer)] = level;
        }
        own->first = own->last = 0, own->points[0] = *apex;
    }
    if (own->last + 1 == own->room && make_room(own)) return -1;
    own->points[++own->last] = point;
    return 0;
}

int scan(float *image, idx height, idx width, int path, int snake, double weight, int (*poll)(void *, double),
         void *context)
{
    const idx length = height * width;
    Cursor reader = {.height = height, .width = width, .path = path, .snake = snake}, writer = reader;
    Chain ceiling = {calloc(64, sizeof(Point)), 0, 0, 64}, ground = {calloc(64, sizeof(Point)), 0, 0, 64};
    int status = ceiling.points && ground.points ? 0 : -1;
    double sum = 0;
    for (idx k = 1; k <= length && !status; k++) {
        const double slack = k < length ? weight : 0;
        sum += image[advance(&reader)];
        status = extend(&ceiling, &ground, 1, (Point){(double)k, sum + slack}, image, &writer);
        status |= extend(&ground, &ceiling, -1, (Point){(double)k, sum - slack}, image, &writer);
        if (k % POLL_EVERY == 0 && poll(context, (double)k / (double)length)) status = -2;
    }
    if (!status) { /* both chains now end at the same point, and the way there is straight */
        const Point apex = ground.points[ground.first];
        for (idx k = (idx)apex.x; k < length; k++)
            image[advance(&writer)] = (float)((sum - apex.y) / ((double)length - apex.x));
    }
    free(ceiling.points);
    free(ground.points);
    return status;
}
