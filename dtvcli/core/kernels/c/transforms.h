/* Fourier transforms of whole rows or columns by Stockham's algorithm, a line in each lane. Twin: transforms.py.
 *
 * Swapping real and imaginary parts before and after gives the inverse. */

typedef struct {
    vec re, im;
} Pair;

INLINE Pair plus(Pair a, Pair b) { return (Pair){a.re + b.re, a.im + b.im}; }
INLINE Pair minus(Pair a, Pair b) { return (Pair){a.re - b.re, a.im - b.im}; }
INLINE Pair times(Pair a, float factor) { return (Pair){factor * a.re, factor * a.im}; }
INLINE Pair quarter_turned(Pair a) { return (Pair){a.im, -a.re}; }
INLINE Pair swapped(Pair a, int swap) { return swap ? (Pair){a.im, a.re} : a; }

INLINE void small_transform(int radix, const Pair *a, Pair *b)
{
    if (radix == 2) {
        b[0] = plus(a[0], a[1]), b[1] = minus(a[0], a[1]);
    } else if (radix == 3) {
        const Pair sum = plus(a[1], a[2]), even = plus(a[0], times(sum, -0.5f));
        const Pair odd = quarter_turned(times(minus(a[1], a[2]), 0.8660254f));
        b[0] = plus(a[0], sum), b[1] = plus(even, odd), b[2] = minus(even, odd);
    } else if (radix == 4) {
        const Pair even = minus(a[0], a[2]), odd = quarter_turned(minus(a[1], a[3]));
        b[0] = plus(plus(a[0], a[2]), plus(a[1], a[3])), b[2] = minus(plus(a[0], a[2]), plus(a[1], a[3]));
        b[1] = plus(even, odd), b[3] = minus(even, odd);
    } else {
        const float cosines[2] = {0.30901699f, -0.80901699f}, sines[3] = {0.95105652f, 0.58778525f, -0.95105652f};
        const Pair near = plus(a[1], a[4]), far = plus(a[2], a[3]);
        b[0] = plus(a[0], plus(near, far));
        UNROLLED for (int k = 0; k < 2; k++) {
            const Pair even = plus(plus(a[0], times(near, cosines[k])), times(far, cosines[1 - k]));
            const Pair odd = quarter_turned(plus(times(minus(a[1], a[4]), sines[k]), times(minus(a[2], a[3]), sines[k + 1])));
            b[1 + k] = plus(even, odd), b[4 - k] = minus(even, odd);
        }
    }
}

/* `done` is the product of the earlier passes' radices. */
INLINE void stockham_pass(int radix, const Transform *t, idx done, const Pair *from, Pair *to)
{
    const idx apart = t->length / radix;
    for (idx at = 0; at < apart; at += done)
        for (idx q = 0; q < done; q++) {
            Pair a[5], b[5];
            UNROLLED for (int k = 0; k < radix; k++) a[k] = from[at + q + k * apart];
            small_transform(radix, a, b);
            UNROLLED for (int k = 0; k < radix; k++) {
                const float c = t->turns[2 * k * at], s = t->turns[2 * k * at + 1];
                to[radix * at + k * done + q] = k && at ? (Pair){c * b[k].re - s * b[k].im, c * b[k].im + s * b[k].re} : b[k];
            }
        }
}

/* Returns whichever of the two holds the result. */
static Pair *stockham(const Transform *t, Pair *from, Pair *to)
{
    for (idx done = 1; done < t->length;) {
        const idx rest = t->length / done;
        if (rest % 4 == 0) stockham_pass(4, t, done, from, to), done *= 4;
        else if (rest % 2 == 0) stockham_pass(2, t, done, from, to), done *= 2;
        else if (rest % 3 == 0) stockham_pass(3, t, done, from, to), done *= 3;
        else stockham_pass(5, t, done, from, to), done *= 5;
        Pair *const spent = from;
        from = to, to = spent;
    }
    return from;
}

/* Exchange floats between `count` rows and the lanes of every `step`th vector. Idle lanes are loaded as zeros. */
INLINE void move_rows(float *rows, idx width, idx count, vec *vectors, idx step, int out)
{
    idx x = 0;
    for (; count >= LANES && x + LANES <= width; x += LANES) {
        vec square[LANES];
        UNROLLED for (int k = 0; k < LANES; k++) square[k] = out ? vectors[(x + k) * step] : load(rows + k * width + x);
        transpose(square);
        UNROLLED for (int k = 0; k < LANES; k++) store(out ? rows + k * width + x : (float *)(vectors + (x + k) * step), square[k]);
    }
    for (; x < width; x++)
        for (idx lane = 0; lane < LANES; lane++)
            if (!out) vectors[x * step][lane] = lane < count ? rows[lane * width + x] : 0;
            else if (lane < count) rows[lane * width + x] = vectors[x * step][lane];
}

/* The same for `count` complex columns. */
INLINE void move_columns(float *columns, idx width, idx height, idx count, Pair *line, int out)
{
    for (idx row = 0; row < height; row++, columns += width) {
        Pair mixed = {{0}};
        if (out) mixed = (Pair){ZIP(line[row].re, line[row].im, 0), ZIP(line[row].re, line[row].im, 1)};
        if (count < LANES) memcpy(out ? (void *)columns : &mixed, out ? (void *)&mixed : columns, 2 * count * sizeof(float));
        else if (out) store(columns, mixed.re), store(columns + LANES, mixed.im);
        else mixed = (Pair){load(columns), load(columns + LANES)};
        if (!out) line[row] = (Pair){UNZIP(mixed.re, mixed.im, 0), UNZIP(mixed.re, mixed.im, 1)};
    }
}

static void complex_lines(const Transform *t, idx first, Pair *line, Pair *spare)
{
    const idx n = t->length, count = t->last - first;
    const float norm = (float)(1 / sqrt((double)n));
    float *source = t->inverse ? t->spectra : t->values, *target = t->inverse ? t->values : t->spectra;
    if (t->lines == COLUMNS) move_columns(source + 2 * first, t->width, n, count, line, 0);
    else move_rows(source + first * 2 * n, 2 * n, count, (vec *)line, 1, 0);
    for (idx k = 0; k < n && t->inverse; k++) line[k] = swapped(line[k], 1);
    line = stockham(t, line, spare);
    for (idx k = 0; k < n; k++) line[k] = times(swapped(line[k], t->inverse), norm);
    if (t->lines == COLUMNS) move_columns(target + 2 * first, t->width, n, count, line, 1);
    else move_rows(target + first * 2 * n, 2 * n, count, (vec *)line, 1, 1);
}

/* Two real rows go through one complex transform, and come apart by their symmetry. */
static void real_rows(const Transform *t, idx first, Pair *line, Pair *spare)
{
    const idx n = t->length, kept = n / 2 + 1, count = t->last - first, second = count > LANES ? LANES : 0;
    const float norm = (float)(1 / sqrt((double)n));
    float *values = t->values + first * n, *spectra = t->spectra + first * 2 * kept;
    if (t->inverse) {
        for (idx set = 0; set < 2; set++) move_rows(spectra + set * second * 2 * kept, 2 * kept, count - set * LANES, (vec *)(spare + set * kept), 1, 0);
        for (idx k = 0; k < kept; k++) {
            Pair a = times(spare[k], norm), b = times(spare[kept + k], norm);
            if (k == 0 || 2 * k == n) a.im = b.im = (vec){0};
            line[k] = (Pair){a.im + b.re, a.re - b.im}, line[k ? n - k : 0] = (Pair){b.re - a.im, a.re + b.im};
        }
        line = stockham(t, line, spare);
        for (idx set = 0; set < 2; set++) move_rows(values + set * second * n, n, count - set * LANES, (vec *)line + 1 - set, 2, 1);
        return;
    }
    for (idx set = 0; set < 2; set++) move_rows(values + set * second * n, n, count - set * LANES, (vec *)line + set, 2, 0);
    const Pair *both = stockham(t, line, spare);
    Pair *halves = both == line ? spare : line;
    for (idx k = 0; k < kept; k++) {
        const Pair a = times(both[k], norm / 2), b = times(both[k ? n - k : 0], norm / 2);
        halves[k] = (Pair){a.re + b.re, a.im - b.im}, halves[kept + k] = (Pair){a.im + b.im, b.re - a.re};
    }
    for (idx set = 0; set < 2; set++) move_rows(spectra + set * second * 2 * kept, 2 * kept, count - set * LANES, (vec *)(halves + set * kept), 1, 1);
}

static int transform(const Transform *t)
{
    char *memory = malloc(sizeof(vec) + 2 * (t->length + 2) * sizeof(Pair));
    if (!memory) return -1;
    Pair *line = (Pair *)(memory + -(uintptr_t)memory % sizeof(vec)), *spare = line + t->length + 2;
    for (idx first = t->first; first < t->last; first += t->lines == REAL_ROWS ? 2 * LANES : LANES)
        (t->lines == REAL_ROWS ? real_rows : complex_lines)(t, first, line, spare);
    free(memory);
    return 0;
}
