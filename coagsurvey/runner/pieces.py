"""Splits cases into tasks for the workers, and joins the tasks' results into one for each case.

Most cases (runs to be solved) are one task. A Monte Carlo run is `Divisible` into *pieces* of a few
realizations each, which can be solved anywhere and in any order. Each finished piece is saved in
the folder of *parts* beside the results file, so an interrupted command need not solve it again.
Once all are there, this process assembles them, saves the whole run, and deletes the pieces.

The pieces must be assembled in the order of their indices, and not in that of their arrival, so
that the run does not depend on the number of workers. They must be deleted only after the run is
saved. The solver chooses their number, so there is nothing to tune here. `survey.py` is the caller.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path

from coagsurvey.methods.solver import Case, Divisible
from coagsurvey.runner.refinement import Study
from coagsurvey.runner.task import Task, TaskResult, result_of_study, save
from coagsurvey.store.parts import Parts


class Pieces:
    """Keeps track of the pieces that each divided case still lacks.

    Attributes:
        tasks: What is to be solved, in the order of the cases, without the pieces already saved.
    """

    def __init__(self, cases: list[Case], parts: Parts) -> None:
        self._parts = parts
        self._divided = {case.name: case for case in cases if case.solver.pieces > 1}
        self._lacking: dict[str, set[int]] = {}  # a case is taken out of this when it fails
        self.tasks: list[Task] = []

        saved = set(parts.files())
        for case in cases:
            if case.name not in self._divided:
                self.tasks.append(Task(case))
                continue
            paths = self._paths_of_pieces(case)
            lacking = [index for index, path in enumerate(paths) if path not in saved]
            self._lacking[case.name] = set(lacking)
            self.tasks += [Task(case, index) for index in lacking]

    def results_of_cases(self, results_of_tasks: Iterable[TaskResult]) -> Iterator[TaskResult]:
        """Yield one result for each case: once all its pieces are in, or the first has failed."""
        for name, lacking in self._lacking.items():
            if not lacking:  # an earlier command has solved all its pieces
                yield self._assemble(name)

        for result in results_of_tasks:
            name = result.name
            if name not in self._divided:
                yield result
            elif not self._lacking.get(name):
                continue  # another piece of this case has already failed
            elif result.failure:
                del self._lacking[name]
                yield result
            else:
                self._lacking[name].discard(result.piece or 0)  # `piece` is never None here
                if not self._lacking[name]:
                    yield self._assemble(name)

    def _paths_of_pieces(self, case: Case) -> list[Path]:
        return [self._parts.piece_path(case.name, index) for index in range(case.solver.pieces)]

    def _assemble(self, name: str) -> TaskResult:
        """Put a run together from its saved pieces, save it, and delete them."""
        case = self._divided[name]
        solver = case.solver
        assert isinstance(solver, Divisible)
        paths = self._paths_of_pieces(case)
        contents = (path.read_bytes() for path in paths)
        result = result_of_study(case, lambda: Study(solver.assemble(contents)))
        result = save(result, self._parts)
        # They are deleted after a failure too, so that a damaged piece is solved again next time.
        self._parts.remove(paths)
        return result
