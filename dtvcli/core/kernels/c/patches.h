/* Wiener filtering among similar patches. Twin: patches.py.
 *
 * A patch has as many pixels as a group has patches, so every matrix is square, and all the algebra is sums of rows. */

enum { SEARCH = 2 * REACH, PLACES = SEARCH * SEARCH, ROW_VECTORS = GROUP / LANES };
#define LOADING 1e-5f

typedef float Matrix[GROUP][GROUP] __attribute__((aligned(4 * LANES)));

typedef struct {
    ivec keys[PLACES / LANES];
    Matrix pilot, noisy, factor, solved; /* the first two hold a patch in each row; `solved` holds one in each column */
    idx corners[GROUP];
} Group;

/* out = start + sign * the sum over j < count of weights[j * step] * row j. */
INLINE void sum_rows(float *out, const float *start, float sign, const float *weights, idx step, const float *rows, idx count)
{
    vec sums[ROW_VECTORS] = {{0}};
    for (idx j = 0; j < count; j++)
        UNROLLED for (int v = 0; v < ROW_VECTORS; v++) sums[v] += weights[j * step] * load(rows + j * GROUP + v * LANES);
    UNROLLED for (int v = 0; v < ROW_VECTORS; v++) store(out + v * LANES, load(start + v * LANES) + sign * sums[v]);
}

/* Puts the places of the least keys, and a patch's `own`, in `corners`. */
INLINE void least_keys(Group *g, idx own)
{
    g->keys[own / LANES][own % LANES] = -1;
    int32_t limit = 0; /* the keys differ, so bit by bit it comes to have exactly GROUP of them below it */
    for (int32_t bit = 1 << 30, below = 0; bit && below != GROUP; bit >>= 1) {
        ivec counts = {0};
        for (idx v = 0; v < PLACES / LANES; v++) counts -= g->keys[v] < (limit | bit);
        below = 0;
        for (int lane = 0; lane < LANES; lane++) below += counts[lane];
        if (below <= GROUP) limit |= bit;
    }
    for (idx at = 0, found = 0; at < PLACES && found < GROUP; at++) {
        g->corners[found] = at;
        found += g->keys[at / LANES][at % LANES] < limit;
    }
}

static void find_nearest(Group *g, const float *pilot, idx width, idx corner)
{
    const idx first = corner - REACH * width - REACH;
    ivec place;
    for (int lane = 0; lane < LANES; lane++) place[lane] = lane;
    for (idx down = 0; down < SEARCH; down++) {
        vec sums[SEARCH / LANES] = {{0}};
        for (idx r = 0; r < SIDE; r++)
            for (idx c = 0; c < SIDE; c++)
                UNROLLED for (int v = 0; v < SEARCH / LANES; v++) {
                    const vec gap = load(pilot + first + (down + r) * width + c + v * LANES) - pilot[corner + r * width + c];
                    sums[v] += gap * gap;
                }
        UNROLLED for (int v = 0; v < SEARCH / LANES; v++, place += LANES)
            g->keys[down * SEARCH / LANES + v] = ((ivec)sums[v] & (INT32_MAX - 0xFFF)) | place;
    }
    least_keys(g, REACH * SEARCH + REACH);
    for (idx k = 0; k < GROUP; k++) g->corners[k] = first + g->corners[k] / SEARCH * width + g->corners[k] % SEARCH;
}

INLINE void centre(Matrix patches, float *mean)
{
    static const float one = 1, zeros[GROUP];
    sum_rows(mean, zeros, 1.0f / GROUP, &one, 0, (float *)patches, GROUP);
    for (idx k = 0; k < GROUP; k++) sum_rows(patches[k], patches[k], -1, &one, 0, mean, 1);
}

/* The group's patches of an image, less their mean, which goes to `mean`. */
static void gather(const Group *g, const float *image, idx width, Matrix patches, float *mean)
{
    for (idx k = 0; k < GROUP; k++)
        for (idx r = 0; r < SIDE; r++) memcpy(patches[k] + r * SIDE, image + g->corners[k] + r * width, SIDE * sizeof *image);
    centre(patches, mean);
}

/* solved = (covariance + noise)^-1 noisy', by the Cholesky factor: each of its rows is good from the diagonal on. */
static void solve_group(Group *g, const float *noise)
{
    float *factor = (float *)g->factor, *solved = (float *)g->solved, scales[GROUP];
    for (idx i = 0; i < GROUP; i++) {
        float *row = g->factor[i];
        sum_rows(row, noise + i * GROUP, 1.0f / GROUP, (float *)g->pilot + i, GROUP, (float *)g->pilot, GROUP);
        const float least = LOADING * row[i];
        sum_rows(row, row, -1, factor + i, GROUP, factor, i);
        scales[i] = 1 / sqrtf((row[i] > 0 ? row[i] : 0) + least);
        for (idx k = 0; k < GROUP; k++) row[k] *= scales[i], g->solved[i][k] = g->noisy[k][i];
        sum_rows(g->solved[i], g->solved[i], -1, factor + i, GROUP, solved, i);
        for (idx k = 0; k < GROUP; k++) g->solved[i][k] *= scales[i];
    }
    for (idx i = GROUP - 1; i >= 0; i--) {
        sum_rows(g->solved[i], g->solved[i], -1, factor + i * GROUP + i + 1, 1, solved + (i + 1) * GROUP, GROUP - 1 - i);
        for (idx k = 0; k < GROUP; k++) g->solved[i][k] *= scales[i];
    }
}

static void pool_group(Group *g, const Pool *p, idx corner)
{
    const idx width = p->width;
    float pilot_mean[GROUP], noisy_mean[GROUP], change[GROUP];
    find_nearest(g, p->pilot, width, corner);
    gather(g, p->pilot, width, g->pilot, pilot_mean);
    gather(g, p->noisy, width, g->noisy, noisy_mean);
    solve_group(g, p->noise);
    for (idx k = 0; k < GROUP; k++) {
        for (idx i = 0; i < GROUP; i++) change[i] = (g->noisy[k][i] - g->pilot[k][i]) + (noisy_mean[i] - pilot_mean[i]);
        sum_rows(change, change, -1, (float *)g->solved + k, GROUP, p->noise, GROUP);
        for (idx r = 0, at = g->corners[k]; r < SIDE; r++, at += width) {
            if (at < p->top * width || at >= p->bottom * width) continue;
            for (idx c = 0; c < SIDE; c++) p->total[at + c] += change[r * SIDE + c];
            for (idx c = 0; c < SIDE; c++) p->counts[at + c] += 1;
        }
    }
}

static int pool(const Pool *p)
{
    char *memory = malloc(sizeof(vec) + sizeof(Group));
    if (!memory) return -1;
    Group *g = (Group *)(memory + -(uintptr_t)memory % sizeof(vec));
    for (idx row = REACH; row + SIDE + REACH <= p->height; row += SIDE)
        if (row + SIDE + REACH > p->top && row - REACH < p->bottom)
            for (idx column = REACH; column + SIDE + REACH <= p->width; column += SIDE) pool_group(g, p, row * p->width + column);
    free(memory);
    return 0;
}
