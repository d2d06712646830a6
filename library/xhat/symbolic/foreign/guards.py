"""The conditions under which a path is taken, as binary decision diagrams.

Equal conditions get equal numbers. So where the sides of an `if` meet again, the guard from
before it comes back, however `and`, `or` and `return` have split them.
"""

from __future__ import annotations

from xhat.symbolic.graph import Graph
from xhat.symbolic.node import Node

NEVER, ALWAYS = 0, 1


class Guards:
    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._tests: list[Node] = []
        # For each guard: its latest test, and the guards that remain if that holds or fails.
        self._rows = [(-1, NEVER, NEVER), (-1, ALWAYS, ALWAYS)]
        self._numbers: dict[tuple[int, int, int], int] = {}
        self._chosen: dict[tuple[int, int, int], int] = {}
        self._of = {graph.zero.id: NEVER, graph.one.id: ALWAYS}
        self._nodes = {NEVER: graph.zero, ALWAYS: graph.one}

    def _row(self, test: int, yes: int, no: int) -> int:
        if yes == no:
            return yes
        if (test, yes, no) not in self._numbers:
            self._numbers[test, yes, no] = len(self._rows)
            self._rows.append((test, yes, no))
        return self._numbers[test, yes, no]

    def _sides(self, guard: int, test: int) -> tuple[int, int]:
        own, yes, no = self._rows[guard]
        return (yes, no) if own == test else (guard, guard)

    def _choose(self, guard: int, yes: int, no: int) -> int:
        if guard <= ALWAYS or yes == no:
            return yes if guard else no
        if (yes, no) == (ALWAYS, NEVER):
            return guard
        key = (guard, yes, no)
        if key not in self._chosen:
            test = max(self._rows[part][0] for part in key)
            sides = zip(*(self._sides(part, test) for part in key), strict=True)
            self._chosen[key] = self._row(test, *(self._choose(*side) for side in sides))
        return self._chosen[key]

    def both(self, a: int, b: int) -> int:
        return self._choose(a, b, NEVER)

    def either(self, a: int, b: int) -> int:
        return self._choose(a, ALWAYS, b)

    def opposite(self, guard: int) -> int:
        return self._choose(guard, NEVER, ALWAYS)

    def telling(self, a: int, b: int) -> int:
        """A short guard that holds wherever `a` does, and nowhere that `b` does."""
        known: dict[tuple[int, int], int] = {}

        def tell(a: int, b: int) -> int:
            if NEVER in (a, b):
                return NEVER if a == NEVER else ALWAYS
            if (a, b) not in known:
                test = max(self._rows[a][0], self._rows[b][0])
                (a_yes, a_no), (b_yes, b_no) = self._sides(a, test), self._sides(b, test)
                any_a, any_b = self.either(a_yes, a_no), self.either(b_yes, b_no)
                known[a, b] = (
                    tell(any_a, any_b)
                    if self.both(any_a, any_b) == NEVER
                    else self._row(test, tell(a_yes, b_yes), tell(a_no, b_no))
                )
            return known[a, b]

        return tell(a, b)

    def of(self, condition: Node) -> int:
        if condition.id not in self._of:
            if condition.op == "not":
                return self.opposite(self.of(condition.args[0]))
            self._tests.append(condition)
            self._of[condition.id] = self._row(len(self._tests) - 1, ALWAYS, NEVER)
        return self._of[condition.id]

    def node(self, guard: int) -> Node:
        if guard not in self._nodes:
            make, (test, yes, no) = self._graph.make, self._rows[guard]
            holds = self._tests[test]
            fails = make("not", holds)
            if ALWAYS in (yes, no):
                node = make("or", holds if yes == ALWAYS else fails, self.node(yes + no - ALWAYS))
            else:
                node = make(
                    "or", make("and", holds, self.node(yes)), make("and", fails, self.node(no))
                )
            self._nodes[guard] = node
            self._of.setdefault(node.id, guard)
        return self._nodes[guard]
