/* Wiener filtering among similar patches of a volume. Twin: volume_patches.py.
 *
 * A patch has as many voxels, and a search as many places, as in a plane, so the algebra is that of patches.h. */

enum { ROWS_SEARCHED = 2 * PATCH_REACH, COLUMNS_SEARCHED = 2 * PATCH_REACH_ACROSS };
_Static_assert(ROWS_SEARCHED * ROWS_SEARCHED * COLUMNS_SEARCHED == PLACES && PATCH * PATCH * PATCH == GROUP, "as in a plane");

/* From a patch's corner to the start of each of its rows. */
typedef idx PatchRows[PATCH * PATCH];

static void nearest_in_volume(Group *g, const VolumePool *p, const PatchRows rows, idx corner)
{
    enum { WIDE = COLUMNS_SEARCHED / LANES, TOGETHER = 4 };
    const idx width = p->shape[2], slice = p->shape[1] * width, first = corner - PATCH_REACH * (slice + width) - PATCH_REACH_ACROSS;
    ivec place;
    for (int lane = 0; lane < LANES; lane++) place[lane] = lane;
    for (idx line = 0; line < ROWS_SEARCHED * ROWS_SEARCHED; line += TOGETHER) {
        const float *others = p->pilot + first + line / ROWS_SEARCHED * slice + line % ROWS_SEARCHED * width;
        vec sums[TOGETHER * WIDE] = {{0}};
        for (idx r = 0; r < PATCH * PATCH; r++)
            for (idx c = 0; c < PATCH; c++)
                UNROLLED for (int v = 0; v < TOGETHER * WIDE; v++) {
                    const vec gap = load(others + rows[r] + c + v / WIDE * width + v % WIDE * LANES) - p->pilot[corner + rows[r] + c];
                    sums[v] += gap * gap;
                }
        UNROLLED for (int v = 0; v < TOGETHER * WIDE; v++, place += LANES) g->keys[line * WIDE + v] = ((ivec)sums[v] & (INT32_MAX - 0xFFF)) | place;
    }
    least_keys(g, (PATCH_REACH * ROWS_SEARCHED + PATCH_REACH) * COLUMNS_SEARCHED + PATCH_REACH_ACROSS);
    for (idx k = 0; k < GROUP; k++) {
        const idx line = g->corners[k] / COLUMNS_SEARCHED;
        g->corners[k] = first + line / ROWS_SEARCHED * slice + line % ROWS_SEARCHED * width + g->corners[k] % COLUMNS_SEARCHED;
    }
}

static void pool_in_volume(Group *g, const VolumePool *p, const PatchRows rows, idx corner)
{
    float pilot_mean[GROUP], noisy_mean[GROUP], change[GROUP];
    nearest_in_volume(g, p, rows, corner);
    for (idx k = 0; k < GROUP; k++)
        for (idx r = 0; r < PATCH * PATCH; r++) {
            memcpy(g->pilot[k] + r * PATCH, p->pilot + g->corners[k] + rows[r], PATCH * sizeof(float));
            memcpy(g->noisy[k] + r * PATCH, p->noisy + g->corners[k] + rows[r], PATCH * sizeof(float));
        }
    centre(g->pilot, pilot_mean), centre(g->noisy, noisy_mean);
    solve_group(g, p->noise);
    for (idx k = 0; k < GROUP; k++) {
        for (idx i = 0; i < GROUP; i++) change[i] = (g->noisy[k][i] - g->pilot[k][i]) + (noisy_mean[i] - pilot_mean[i]);
        sum_rows(change, change, -1, (float *)g->solved + k, GROUP, p->noise, GROUP);
        for (idx r = 0; r < PATCH * PATCH; r++) {
            for (idx c = 0; c < PATCH; c++) p->total[g->corners[k] + rows[r] + c] += change[r * PATCH + c];
            for (idx c = 0; c < PATCH; c++) p->counts[g->corners[k] + rows[r] + c] += 1;
        }
    }
}

static int pool_volume(const VolumePool *p)
{
    char *memory = malloc(sizeof(vec) + sizeof(Group));
    if (!memory) return -1;
    Group *g = (Group *)(memory + -(uintptr_t)memory % sizeof(vec));
    PatchRows rows;
    for (idx r = 0; r < PATCH * PATCH; r++) rows[r] = (r / PATCH * p->shape[1] + r % PATCH) * p->shape[2];
    for (const int32_t *at = p->corners; at < p->corners + 3 * p->count; at += 3)
        pool_in_volume(g, p, rows, (at[0] * p->shape[1] + at[1]) * p->shape[2] + at[2]);
    free(memory);
    return 0;
}
