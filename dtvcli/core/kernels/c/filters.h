/* Separable correlation with mirrored edges. Twin: filters.py. */

INLINE idx mirrored(idx position, idx length)
{
    if (position >= 0 && position < length) return position;
    idx folded = (position % (2 * length) + 2 * length) % (2 * length);
    return folded < length ? folded : 2 * length - 1 - folded;
}

/* out[x] = sum of taps[k] * rows[k][x] */
INLINE void combine(float *out, const float **rows, const float *taps, idx count, idx width)
{
    idx x = 0;
    for (; x + 4 * LANES <= width; x += 4 * LANES) {
        vec sums[4] = {{0}};
        for (idx k = 0; k < count; k++)
            UNROLLED for (int j = 0; j < 4; j++) sums[j] += taps[k] * load(rows[k] + x + j * LANES);
        UNROLLED for (int j = 0; j < 4; j++) store(out + x + j * LANES, sums[j]);
    }
    for (idx rest = x; rest < width; rest++) out[rest] = 0;
    for (idx k = 0; k < count; k++)
        for (idx rest = x; rest < width; rest++) out[rest] += taps[k] * rows[k][rest];
}

static int separable(const Separable *s)
{
    const idx width = s->width, reach = s->across_taps / 2;
    const float **rows = malloc((s->down_taps + s->across_taps) * sizeof *rows);
    float *padded = malloc((width + 2 * reach) * sizeof *padded);
    const int status = rows && padded ? 0 : -1;
    for (idx row = s->top; row < s->bottom && !status; row++) {
        float *line = padded + reach;
        for (idx k = 0; k < s->down_taps; k++)
            rows[k] = s->image + mirrored(row + k - s->down_taps / 2, s->height) * width;
        combine(line, rows, s->down, s->down_taps, width);
        for (idx k = 1; k <= reach; k++) {
            line[-k] = line[mirrored(-k, width)];
            line[width - 1 + k] = line[mirrored(width - 1 + k, width)];
        }
        for (idx k = 0; k < s->across_taps; k++) rows[k] = padded + k;
        combine(s->result + row * width, rows, s->across, s->across_taps, width);
    }
    free(rows);
    free(padded);
    return status;
}
