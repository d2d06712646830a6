"""Three standard stiff problems (Hairer and Wanner), each with its end time."""

import xhat


class _Problem(xhat.Block):
    def output(self, t, x):
        return x


class Robertson(_Problem):
    def initial(self):
        return [1.0, 0.0, 0.0]

    def derivative(self, t, x):
        slow, fast = 0.04 * x[0] - 1e4 * x[1] * x[2], 3e7 * x[1] ** 2
        return [-slow, slow - fast, fast]


class VanDerPol(_Problem):
    def initial(self):
        return [2.0, 0.0]

    def derivative(self, t, x):
        return [x[1], 1000 * (1 - x[0] ** 2) * x[1] - x[0]]


class Hires(_Problem):
    def initial(self):
        return [1.0, 0, 0, 0, 0, 0, 0, 0.0057]

    def derivative(self, t, x):
        a, b, c, d, e, f, g, h = x
        return [
            -1.71 * a + 0.43 * b + 8.32 * c + 0.0007,
            1.71 * a - 8.75 * b,
            -10.03 * c + 0.43 * d + 0.035 * e,
            8.32 * b + 1.71 * c - 1.12 * d,
            -1.745 * e + 0.43 * f + 0.43 * g,
            -280 * f * h + 0.69 * d + 1.71 * e - 0.43 * f + 0.69 * g,
            280 * f * h - 1.81 * g,
            -280 * f * h + 1.81 * g,
        ]


PROBLEMS = {
    "Robertson": (Robertson(), 40.0),
    "Van der Pol": (VanDerPol(), 2000.0),
    "HIRES": (Hires(), 321.8122),
}
