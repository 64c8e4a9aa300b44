/* Each prior's operator K and its adjoint, on a pixel's 3x3 neighbourhood. Twin: stencils.py.
 *
 * `n` and `t` hold nine neighbours for each unknown, in reading order. `a` is the prior's four coefficients. */

enum { NW, N, NE, W, HERE, E, SW, S, SE };
enum { COSINE, SINE, RATIO, RADIUS }; /* the adaptive prior's guide rows */
enum { U = 0, VX = 9, VY = 18 };      /* where the generalised prior's unknowns start in `n` and `t` */
enum { MOST_UNKNOWNS = 3, MOST_DUALS = 8, MOST_GROUPS = 4 };

/* Whether the adjoint gives anything to entry `at` of `t`. */
INLINE int touches(int kind, int at)
{
    if (kind == ADAPTIVE || kind == MULTIPLE_DEGREE) return 1;
    if (at < VX) return at == HERE || at == E || at == S;
    return at % 9 == HERE || at % 9 == W || at % 9 == N;
}

/* Components that share a group share one norm, across all channels. */
INLINE int groups(int kind) { return kind == MULTIPLE_DEGREE ? 4 : kind == GENERALISED ? 2 : 1; }
INLINE int group_of(int kind, int dual) { return kind == MULTIPLE_DEGREE ? dual / 2 : kind == GENERALISED && dual >= 2; }

/* What a group's norm counts for in the prior. */
INLINE vec group_weight(int kind, int group, const float *a, const vec *guide)
{
    return kind == ADAPTIVE ? guide[RADIUS] : splat(kind == GENERALISED && group ? a[0] : 1);
}

INLINE void forward(int kind, const float *a, const vec *guide, const vec *n, vec *k)
{
    if (kind == DIRECTIONAL) {
        const vec right = n[E] - n[HERE], down = n[S] - n[HERE];
        k[0] = a[0] * right + a[1] * down;
        k[1] = a[2] * right + a[3] * down;
    } else if (kind == ADAPTIVE) {
        const ivec turned = guide[SINE] < 0;
        const vec c = guide[COSINE], s = vabs(guide[SINE]), q = guide[RATIO], twice = n[HERE] + n[HERE];
        const vec right = n[E] - n[HERE], down = choose(turned, n[N], n[S]) - n[HERE];
        const vec xx = n[E] + n[W] - twice, yy = n[N] + n[S] - twice;
        const vec xy2 = choose(turned, n[NW] + n[SE], n[NE] + n[SW]) - twice - xx - yy;
        const vec along = c * c * xx + c * s * xy2 + s * s * yy;
        k[0] = c * right - s * down;
        k[1] = a[0] * q * (s * right + c * down);
        k[2] = a[1] * along;
        k[3] = a[2] * q * (c * s * (yy - xx) + (c * c - 0.5f) * xy2);
        k[4] = a[3] * q * (xx + yy - along);
    } else if (kind == MULTIPLE_DEGREE) {
        UNROLLED for (int d = 0; d < 4; d++) { /* neighbours d and 8 - d face each other; even d are diagonal */
            k[2 * d] = a[d % 2 ? 0 : 2] * (n[8 - d] - n[d]);
            k[2 * d + 1] = a[d % 2 ? 1 : 3] * (n[8 - d] + n[d] - (n[HERE] + n[HERE]));
        }
    } else {
        k[0] = n[U + E] - n[U + HERE] - n[VX + HERE];
        k[1] = n[U + S] - n[U + HERE] - n[VY + HERE];
        k[2] = n[VX + HERE] - n[VX + W];
        k[3] = n[VY + HERE] - n[VY + N];
        k[4] = a[1] * (n[VX + HERE] - n[VX + N] + n[VY + HERE] - n[VY + W]);
    }
}

/* The directional prior's is `gathered`, in priors.h. */
INLINE void adjoint(int kind, const float *a, const vec *guide, const vec *p, vec *t)
{
    if (kind == ADAPTIVE) {
        const ivec turned = guide[SINE] < 0;
        const vec c = guide[COSINE], s = vabs(guide[SINE]), q = guide[RATIO], zero = {0};
        const vec across = a[0] * q * p[1], mixed = a[2] * q * p[3], trace = a[3] * q * p[4];
        const vec right = c * p[0] + s * across, down = c * across - s * p[0], along = a[1] * p[2] - trace;
        const vec xy2 = c * s * along + (c * c - 0.5f) * mixed;
        const vec xx = trace - xy2 + c * c * along - c * s * mixed, yy = trace - xy2 + s * s * along + c * s * mixed;
        t[NW] = t[SE] = choose(turned, xy2, zero);
        t[NE] = t[SW] = choose(turned, zero, xy2);
        t[N] = yy + choose(turned, down, zero);
        t[S] = yy + choose(turned, zero, down);
        t[W] = xx;
        t[E] = xx + right;
        t[HERE] = -2 * (xx + yy + xy2) - right - down;
    } else if (kind == MULTIPLE_DEGREE) {
        t[HERE] = (vec){0};
        UNROLLED for (int d = 0; d < 4; d++) {
            const vec first = a[d % 2 ? 0 : 2] * p[2 * d], second = a[d % 2 ? 1 : 3] * p[2 * d + 1];
            t[d] = second - first;
            t[8 - d] = second + first;
            t[HERE] -= 2 * second;
        }
    } else {
        const vec shear = a[1] * p[4];
        t[U + E] = p[0], t[U + S] = p[1], t[U + HERE] = -p[0] - p[1];
        t[VX + W] = -p[2], t[VX + N] = -shear, t[VX + HERE] = p[2] + shear - p[0];
        t[VY + N] = -p[3], t[VY + W] = -shear, t[VY + HERE] = p[3] + shear - p[1];
    }
}
