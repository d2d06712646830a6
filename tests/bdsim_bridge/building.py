"""Building and running diagrams on bdsim itself."""

import functools
import json

import numpy as np

TIGHT = {"rtol": 1e-9, "atol": 1e-11}


@functools.cache
def simulator():
    import bdsim

    return bdsim.BDSim(
        banner=False, toolboxes=False, sysargs=False, graphics=False, progress=False, quiet=True
    )


def new_diagram():
    """It has a state, since without one bdsim records at ticks only."""
    bd = simulator().blockdiagram()
    bd.connect(bd.CONSTANT(0.0, name="idle"), bd.INTEGRATOR(name="still"))
    return bd


def on_bdsim(bd, plugs, until, every, **options):
    """The multiples of `every`, and what each plug gives at them."""
    if not bd.compiled:
        bd.compile()
    for block in bd.blocklist:
        block.bd = bd  # else a limit inside a subsystem, such as PID's, fails in bdsim 1.5
    out = simulator().run(
        bd, T=until, dt=every, max_step=until / 8, solver_args=TIGHT, watch=plugs, **options
    )
    times = every * np.arange(int((out.t[-1] + 2e-9) / every) + 1)
    rows = np.searchsorted(out.t, times + 2e-9, "right") - 1
    return times, [column[rows] for column in out[".ywatch"]]


def bd_text(blocks, wires=""):
    """A .bd file from {title: (type, nin, nout, parameters)} and wires such as "a:0>b:1"."""

    def sockets(title, side, count):
        return [{"id": f"{side} {title}:{n}", "index": n} for n in range(count)]

    records = [
        {
            "id": title,
            "block_type": kind,
            "title": title,
            "pos_x": 200 * place,
            "pos_y": 0,
            "inputs": sockets(title, "in", nin),
            "outputs": sockets(title, "out", nout),
            "parameters": list(parameters.items()),
        }
        for place, (title, (kind, nin, nout, parameters)) in enumerate(blocks.items())
    ]
    ends = [[end if ":" in end else f"{end}:0" for end in w.split(">")] for w in wires.split()]
    joins = [{"start_socket": f"out {a}", "end_socket": f"in {b}"} for a, b in ends]
    return json.dumps({"blocks": records, "wires": joins})
