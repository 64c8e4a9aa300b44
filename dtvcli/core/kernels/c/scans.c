/* Paths through an image, and exact 1-D total variation in linear time. Twin: scans.py. */
#include "kernels.h"

#include <stdlib.h>
#include <string.h>

/* Eight columns at a time, so that each visit to a row uses more than one float of its cache line. */
static void walk_columns(float *image, idx height, idx width, int snake, float *signal, int back)
{
    for (idx left = 0; left < width; left += 8)
        for (idx row = 0; row < height; row++)
            for (idx column = left; column < left + 8 && column < width; column++) {
                float *pixel = image + row * width + column;
                float *sample = signal + column * height + (snake && column % 2 ? height - 1 - row : row);
                *(back ? pixel : sample) = *(back ? sample : pixel);
            }
}

void walk(float *image, idx height, idx width, int path, int snake, float *signal, int back)
{
    if (path == VERTICAL) {
        walk_columns(image, height, width, snake, signal, back);
        return;
    }
    for (idx run = 0; run < (path == HORIZONTAL ? height : height + width - 1); run++) {
        idx at = run * width, step = 1, length = width;
        int backwards = snake && run % 2;
        if (path != HORIZONTAL) {
            const idx first = run < width ? 0 : run - width + 1, last = run < height ? run : height - 1;
            at = (path == ZIGZAG_DOWN ? first : height - 1 - first) * width + run - first;
            step = (path == ZIGZAG_DOWN ? width : -width) - 1, length = last - first + 1;
            backwards = run % 2 == 0;
        }
        if (backwards) at += (length - 1) * step, step = -step;
        if (back)
            for (idx k = 0; k < length; k++) image[at + k * step] = signal[k];
        else
            for (idx k = 0; k < length; k++) signal[k] = image[at + k * step];
        signal += length;
    }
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

static inline void settle(float *signal, Point from, Point to)
{
    const float level = (float)((to.y - from.y) / (to.x - from.x));
    for (idx k = (idx)from.x; k < (idx)to.x; k++) signal[k] = level;
}

/* Add a point to the ceiling (side 1) or the floor (side -1), and write out whatever that settles. */
static inline int extend(Chain *own, Chain *other, double side, Point point, float *signal)
{
    while (own->last > own->first && side * turn(own->points[own->last - 1], own->points[own->last], point) <= 0)
        own->last--;
    if (own->last == own->first) {
        Point *apex = other->points + other->first;
        for (; other->first < other->last && side * turn(apex[0], apex[1], point) < 0; other->first++, apex++)
            settle(signal, apex[0], apex[1]);
        own->first = own->last = 0, own->points[0] = *apex;
    }
    if (own->last + 1 == own->room && make_room(own)) return -1;
    own->points[++own->last] = point;
    return 0;
}

/* The twin's algorithm. `sum` is what the samples before these left over. */
static int with_chains(float *signal, idx length, double weight, double sum)
{
    Chain ceiling = {calloc(64, sizeof(Point)), 0, 0, 64}, ground = {calloc(64, sizeof(Point)), 0, 0, 64};
    int status = ceiling.points && ground.points ? 0 : -1;
    for (idx k = 1; k <= length && !status; k++) {
        const double slack = k < length ? weight : 0;
        sum += signal[k - 1];
        status = extend(&ceiling, &ground, 1, (Point){(double)k, sum + slack}, signal);
        status |= extend(&ground, &ceiling, -1, (Point){(double)k, sum - slack}, signal);
    }
    if (!status) settle(signal, ground.points[ground.first], (Point){(double)length, sum});
    free(ceiling.points);
    free(ground.points);
    return status;
}

/* Keeps only the range of levels open to the present run, and reads again from where that run ends. On noise this has
 * far fewer branches to mispredict than the chains, but on ramps it is quadratic, so it hands over if it rereads much. */
int tv_1d(float *signal, idx length, double weight)
{
    enum { SHORT = 64 };
    double left_over = 0, shares[SHORT];
    for (int k = 0; k < SHORT; k++) shares[k] = 1.0 / (k + 1);
    for (idx start = 0, read = 0; start < length;) {
        if (read > 6 * start + 4096) return with_chains(signal + start, length - start, weight, left_over);
        double sum = left_over + signal[start], slack = start + 1 < length ? weight : 0;
        double low = sum - slack, high = sum + slack;
        idx low_end = start, high_end = start, k = start + 1;
        int rises = 0;
        for (; k < length; k++) {
            sum += signal[k], slack = k + 1 < length ? weight : 0;
            const double share = k - start < SHORT ? shares[k - start] : 1 / (double)(k - start + 1);
            const double least = (sum - slack) * share, most = (sum + slack) * share;
            rises = least > high;
            if (rises | (most < low)) break;
            low_end += (k - low_end) & -(idx)(least >= low), high_end += (k - high_end) & -(idx)(most <= high);
            low = least > low ? least : low, high = most < high ? most : high;
        }
        const float levels[2] = {(float)low, (float)high};
        const idx ends[2] = {low_end, high_end};
        read += k - start, left_over = weight * (1 - 2 * rises);
        while (start <= ends[rises]) signal[start++] = levels[rises];
    }
    return 0;
}
