"""What Python asks of the kernel, and what it answers."""

START, RESUME, ADVANCE, CUT, SAMPLE, FINALS = range(6)
# From RAISED on, the run is over.
(
    DONE, BUSY, NEED_SAMPLES, NEED_EVENTS, NEED_HISTORY, NEED_JACOBIAN, NEED_RATES,
    RAISED, NOT_FINITE, STEP_TOO_SMALL, BAD_SLOT, ZENO, FORGOTTEN,
) = range(13)  # fmt: skip
