"""Solves cvxpy problems so that a long solve reports progress and can be cancelled.

cvxpy's own `solve` gives a solver no way to call back, so these hand over its data themselves.
"""

import math
import warnings
from typing import Any

import numpy as np

import xhat


class _Watch:
    """Passes progress on from inside a solver, and keeps whatever cancels it until it is out."""

    def __init__(self, task: str) -> None:
        self.task = task
        self.cancelled: BaseException | None = None
        xhat.progress(task, 0.0)

    def should_stop(self, fraction: float) -> bool:
        try:
            if self.cancelled is None:
                xhat.progress(self.task, fraction)
        except BaseException as error:
            self.cancelled = error
        return self.cancelled is not None

    def leave(self) -> None:
        if self.cancelled is not None:
            raise self.cancelled


def solve_semidefinite(problem: Any, task: str) -> bool:
    """Solve with Clarabel, and say whether the variables have values. The caller verifies them."""
    import clarabel
    import cvxpy as cp
    from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones
    from scipy.sparse import csc_matrix

    watch = _Watch(task)
    data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts={})
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    quadratic, cones = csc_matrix((len(data["c"]),) * 2), dims_to_solver_cones(data["dims"])
    solver = clarabel.DefaultSolver(quadratic, data["c"], data["A"], data["b"], cones, settings)
    solver.set_termination_callback(lambda info: watch.should_stop(1 - 0.9**info.iterations))
    solution = solver.solve()
    watch.leave()
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.unpack_results(solution, chain, inverse)
    except cp.SolverError:
        return False
    return all(variable.value is not None for variable in problem.variables())


def solve_binary(problem: Any, task: str, seconds: float, start: Any) -> tuple[Any, float | None]:
    """The binary variables of a mixed-integer problem by HiGHS, or None if it finds none.

    `start` is a first guess of them, or None. If time runs out, the second result is the bound
    that HiGHS has proven on the objective; else it is None.
    """
    import cvxpy as cp
    import highspy

    watch = _Watch(task)
    data = problem.get_problem_data(cp.HIGHS)[0]
    A, b, binary = data["A"].tocsr(), data["b"], np.array(data["bool_vars_idx"], np.int32)
    size = A.shape[1]
    lower, upper = (
        np.full(size, far) if data.get(key) is None else np.array(data[key])
        for key, far in (("lower_bounds", -math.inf), ("upper_bounds", math.inf))
    )
    lower[binary], upper[binary] = 0.0, 1.0
    solver = highspy.Highs()
    solver.silent()
    solver.setOptionValue("time_limit", float(seconds))
    solver.setOptionValue("mip_rel_gap", 1e-6)
    solver.addVars(size, lower, upper)
    solver.changeColsCost(size, np.arange(size, dtype=np.int32), data["c"])
    solver.changeColsIntegrality(len(binary), binary, np.ones(len(binary), np.uint8))
    least = np.where(np.arange(len(b)) < data["dims"].zero, b, -math.inf)
    solver.addRows(len(b), least, b, A.nnz, A.indptr, A.indices, A.data)
    if start is not None:
        solver.setSolution(len(binary), binary, start)

    def poll(event: Any) -> None:
        if watch.should_stop(min(event.data_out.running_time / max(seconds, 1e-9), 1.0)):
            event.interrupt()

    solver.cbMipInterrupt.subscribe(poll)
    solver.run()
    watch.leave()
    timed_out = solver.getModelStatus() == highspy.HighsModelStatus.kTimeLimit
    bound = solver.getInfo().mip_dual_bound if timed_out else None
    if solver.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
        return None, bound
    return np.rint(np.array(solver.getSolution().col_value)[binary]), bound
