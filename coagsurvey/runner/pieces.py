"""Spreads the cases that have pieces over the workers, and puts each together when it is all in."""

from collections.abc import Iterable, Iterator

from coagsurvey.methods.solver import Case, Divisible
from coagsurvey.runner.refinement import Study
from coagsurvey.runner.task import Report, Task, report_of, save
from coagsurvey.store.parts import Parts


class Pieces:
    def __init__(self, cases: list[Case], parts: Parts) -> None:
        """The pieces that an earlier command has left are not solved again."""
        self._parts, present = parts, set(parts.files())
        self._split = {case.name: case for case in cases if case.solver.pieces > 1}
        self._lacking = {
            name: {k for k in range(case.solver.pieces) if parts.piece(name, k) not in present}
            for name, case in self._split.items()
        }
        self.tasks = [
            Task(case, piece)
            for case in cases
            for piece in (sorted(self._lacking[case.name]) if case.name in self._split else [None])
        ]

    def whole(self, reports: Iterable[Report]) -> Iterator[Report]:
        """One report for each case."""
        yield from map(self._assembled, [name for name, left in self._lacking.items() if not left])
        for report in reports:
            whole = report.name not in self._split
            if whole or (report.failure and self._lacking.pop(report.name, None)):
                yield report
            elif lacking := self._lacking.get(report.name):
                lacking.discard(report.piece or 0)
                if not lacking:
                    yield self._assembled(report.name)

    def _assembled(self, name: str) -> Report:
        case, parts = self._split[name], self._parts
        files = [parts.piece(name, k) for k in range(case.solver.pieces)]
        solver, pieces = case.solver, (file.read_bytes() for file in files)
        assert isinstance(solver, Divisible)
        report = report_of(case, lambda: Study(solver.assemble(pieces)))
        report = save(report, parts)
        parts.remove(files)  # a damaged one too, so that the next try solves it again
        return report
