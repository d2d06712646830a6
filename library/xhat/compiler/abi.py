"""What compiled diagrams and the engine's kernel agree on.

A compiled procedure is `void f(double t, double* x, double* out, double* memory, Engine* e)`.
It reaches the kernel through the engine's first field:
`void service(Engine* e, int64 what, double* buffer, int64 a, int64 b, int64 c)`.
The buffer holds the arguments, then the results, then room to work in. From MOVE on it is a
table of 32-bit integers instead, and a, b and c are mostly offsets into memory.
"""

(
    PRODUCT, SOLVE, CALLBACK, REPORT, DRAW, RECALL, WINDOW, NEWTON, REPEAT, FETCH, KEEP,
    SEARCH, EPOCH_AT, CORNER, MOVE, PICK, ADD, ADD_AT, MULTIPLY, ROW_SUMS, TRIANGLE, MAP,
    RESAMPLE,
) = range(23)  # fmt: skip

# The symbol for the matrix product in SciPy's BLAS.
DGEMM = "xhat.dgemm"

# The kinds of switch.
COMPARISON, ROUNDING, ROW, EPOCH = range(4)

EPSILON = 2.0**-52
# Times that differ by less than this share are one instant for a switch.
TIME_ROUNDING = 4 * EPSILON
