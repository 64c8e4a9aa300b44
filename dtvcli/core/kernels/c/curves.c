/* A piecewise-linear map of every sample. Twin: curves.py. */
#include "kernels.h"

enum { CELLS = 1024 }; /* even steps from the first knot to the last, each of which knows its segment */

void polyline(float *values, idx count, const double *xs, const double *ys, idx knots)
{
    const double scale = CELLS / (xs[knots - 1] - xs[0]);
    double slopes[MOST_KNOTS];
    idx first[CELLS];
    for (idx k = 0; k + 1 < knots; k++) slopes[k] = (ys[k + 1] - ys[k]) / (xs[k + 1] - xs[k]);
    for (idx cell = 0, k = 0; cell < CELLS; first[cell++] = k)
        while (k + 2 < knots && (xs[k + 1] - xs[0]) * scale <= cell) k++;
    for (idx at = 0; at < count; at++) {
        const double x = values[at], cell = (x - xs[0]) * scale;
        idx k = first[cell > 0 ? (idx)(cell < CELLS - 1 ? cell : CELLS - 1) : 0]; /* NaN takes the first */
        while (k + 2 < knots && xs[k + 1] <= x) k++;
        values[at] = (float)(ys[k] + slopes[k] * (x - xs[k]));
    }
}
