"""The speed of the 1 kHz robot loops, and of a stuck motor: `python benchmarks/rehabilitation.py`.

Times are CPU times.
"""

import time

import xhat
from xhat_blocks import LinearMotor, Sine


def cpu_time(work, repeats=1):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def ready_diagram(name):
    diagram = xhat.load(name)
    first = cpu_time(lambda: xhat.simulate(diagram))
    simulation = xhat.Simulation(diagram)
    simulated = simulation.run().t[-1]
    warm = cpu_time(simulation.run, 5)
    print(
        f"{name}: {simulated:g} s at 1 kHz in {warm:.3f} s, {simulated / warm:.0f} times real time;"
        f" {first:.2f} s with compiling"
    )


def stuck_motor():
    diagram = xhat.Diagram()
    diagram.add("force", Sine(amplitude=0.9))
    diagram.add("motor", LinearMotor(damping=3.0))
    diagram.connect("force", "motor")
    simulation = xhat.Simulation(diagram)
    for friction, state in ((1.0, "stuck"), (0.5, "sticking and slipping"), (0.0, "free")):
        options = {"every": 0.1, "record": ["motor.position"], "set": {"motor.friction": friction}}
        seconds = cpu_time(lambda options=options: simulation.run(1000, **options), 3)
        print(f"a motor under a 1 Hz force for 1000 s, {state}: {seconds * 1e3:.1f} ms")


if __name__ == "__main__":
    xhat.simulate(xhat.load("bouncing-ball"))  # imports, and the solver
    ready_diagram("rehab-robot")
    ready_diagram("arm-identification")
    stuck_motor()
