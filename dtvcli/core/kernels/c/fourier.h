/* Fourier transforms of 8 to 64 vectors, in place: each lane is its own signal. Swap `re` and `im` to invert. */

enum { MOST_SIZE = 64 };

static const float COSINES[MOST_SIZE / 2 + 1] = {
    1, 0.99518473f, 0.98078528f, 0.95694034f, 0.92387953f, 0.88192126f, 0.83146961f, 0.77301045f, 0.70710678f,
    0.63439328f, 0.55557023f, 0.47139674f, 0.38268343f, 0.29028468f, 0.19509032f, 0.09801714f, 0, -0.09801714f,
    -0.19509032f, -0.29028468f, -0.38268343f, -0.47139674f, -0.55557023f, -0.63439328f, -0.70710678f, -0.77301045f,
    -0.83146961f, -0.88192126f, -0.92387953f, -0.95694034f, -0.98078528f, -0.99518473f, -1};

INLINE int reversed(int index, int bits)
{
    return ((index & 1) << 5 | (index & 2) << 3 | (index & 4) << 1 | (index & 8) >> 1 | (index & 16) >> 3 | index >> 5) >> (6 - bits);
}

INLINE void butterflies(int bits, vec *re, vec *im)
{
    const int size = 1 << bits, pairs = size / 2;
    vec x[MOST_SIZE], y[MOST_SIZE];
    UNROLLED for (int k = 0; k < size; k++) x[k] = re[reversed(k, bits)], y[k] = im[reversed(k, bits)];
    UNROLLED for (int level = 0; level < bits; level++)
        UNROLLED for (int pair = 0; pair < pairs; pair++) {
            const int half = 1 << level, a = pair / half * 2 * half + pair % half, b = a + half;
            const int turn = pair % half * (MOST_SIZE / 2 / half);
            const float c = COSINES[turn], s = COSINES[abs(turn - MOST_SIZE / 4)];
            const vec u = turn == 0 ? x[b] : turn == MOST_SIZE / 4 ? y[b] : c * x[b] + s * y[b];
            const vec v = turn == 0 ? y[b] : turn == MOST_SIZE / 4 ? -x[b] : c * y[b] - s * x[b];
            x[b] = x[a] - u, y[b] = y[a] - v;
            x[a] += u, y[a] += v;
        }
    UNROLLED for (int k = 0; k < size; k++) re[k] = x[k], im[k] = y[k];
}

static __attribute__((noinline)) void fourier(idx size, vec *re, vec *im)
{
    if (size == 8) butterflies(3, re, im);
    if (size == 16) butterflies(4, re, im);
    if (size == 32) butterflies(5, re, im);
    if (size == 64) butterflies(6, re, im);
}
