"""`optimise` and its result."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

from ...io.table import Table
from ...magnet.variable import Variable
from ...support import checks
from ...support.errors import InputError
from ...support.parallel import Comm, private_comm, warn
from ...support.text import PathLike, as_path
from .descent import Verdict
from .evaluator import Evaluator
from .stages import search
from .unknowns import Unknowns

_MESSAGES = {
    Verdict.CONVERGED: "converged",
    Verdict.FLAT: (
        "not converged, since the gradient is zero at the start. That may be a maximum or a "
        "symmetric state, so start elsewhere"
    ),
    Verdict.STALLED: (
        "not converged, since the value does not fall as its gradient promises. Either the "
        "derivatives are wrong, the value jumps, or tol is below the function's accuracy"
    ),
    Verdict.OUT_OF_EVALUATIONS: "not converged yet. Raise max_evaluations",
    Verdict.GREY: (
        "not converged, since the pattern is much worse in black and white than it was in grey. "
        "Use a finer mesh or a larger radius, or add a cost for grey to the function, from "
        'pattern.gradient("greyness")'
    ),
}


@dataclass(frozen=True, eq=False, repr=False)
class Optimum:
    """The result of `optimise`. `plot` draws its history.

    Attributes:
        value: The lowest value that was found. With a `Pattern` it is that in black and white.
        values: The value of each variable there.
        converged: Whether that is a local minimum, within the tolerance.
        message: Why the search ended.
        history: A row for each evaluation, with the columns ``evaluation``, ``value`` and ``best``.
            Then come the ``sharpness`` of any patterns, and the variables that are numbers or
            vectors, as ``variable_0`` or ``variable_1_x``.

    Example:
        >>> K = llg.Variable(1e5)
        >>> result = llg.optimise(lambda: ((K.value - 3e5) ** 2, [2 * (K.value - 3e5)]), [K])
        >>> result.converged, round(result.values[0]), result.history.columns
        (True, 300000, ('evaluation', 'value', 'best', 'variable_0'))
    """

    value: float
    values: list[Any]
    converged: bool
    message: str
    history: Table

    def __repr__(self) -> str:
        return (
            f"<Optimum of {self.value:.6g} after {len(self.history)} evaluations: {self.message}>"
        )


def _require_no_arguments(function: Any) -> None:
    if not callable(function):
        raise InputError(f"function must be a function of no arguments, but is {function!r:.80}.")
    try:
        inspect.signature(function, follow_wrapped=False).bind()
    except ValueError:  # a compiled function may have no signature
        pass
    except TypeError:
        raise InputError(
            "function must take no arguments, unlike one for SciPy. optimise sets the variables "
            "before each call, so read them there, as in K.value."
        ) from None


def optimise(
    function: Callable[[], tuple[float, Any]],
    variables: Sequence[Variable] | Variable,
    bounds: Any = None,
    *,
    tol: float = 1e-4,
    max_evaluations: int = 200,
    output: PathLike | None = None,
    comm: Comm = MPI.COMM_WORLD,
) -> Optimum:
    """Change the variables until ``function()`` is at a local minimum, by SciPy's L-BFGS-B.

    Values and variables may have any size, so give them in SI. The variables are left at the best
    values, also after an error or a Ctrl-C. It warns if the search has not converged.

    Args:
        function: Takes no arguments, and returns the value and a list with its derivative by each
            variable, as `Simulation.gradient` does. A single derivative needs no list. All ranks
            call it together.
        variables: A `Variable`, or a list of them. Their present values are the start.
        bounds: For each variable None or a pair (lower, upper). Each bound is None, a number or an
            array of the variable's shape. A `Pattern` always stays between 0 and 1.
        tol: The search ends when further steps would change the value, or else every variable, by
            less than this share. For the value it is a share of its fall so far, if that is less.
        max_evaluations: The most calls of the function, stored ones included.
        output: A folder for the history. A stopped script resumes from it, on any number of ranks.
            Only the first evaluation is repeated, to see that the function is still the same.
        comm: The ranks that take part.

    Example:
        >>> K = llg.Variable(1e5)
        >>> def misfit():  # of the anisotropy field from 0.5 T
        ...     error = 2 * K.value / permalloy.Ms - 0.5
        ...     return error**2, [4 * error / permalloy.Ms]
        >>> result = llg.optimise(misfit, [K], [(0, 1e6)])
        >>> round(K.value)
        200000
    """
    _require_no_arguments(function)
    unknowns, tol = Unknowns(variables, bounds), checks.tolerance("tol", tol)
    most, comm = (
        checks.whole("max_evaluations", max_evaluations, len(unknowns.stages)),
        private_comm(comm),
    )
    evaluator = Evaluator(comm, function, unknowns, most)
    try:
        if output is not None:
            evaluator.open(as_path("output", output), tol)
        verdict = evaluator.lead(lambda: search(evaluator, unknowns, tol, most))
        evaluator.save_history()
    finally:
        evaluator.finish()
    best, message = evaluator.best[evaluator.stage], _MESSAGES[verdict]
    if verdict is not Verdict.CONVERGED:
        warn(comm, f"After {evaluator.count} evaluations, optimise has {message}.")
    values = unknowns.values(best.x)
    return Optimum(best.value, values, verdict is Verdict.CONVERGED, message, evaluator.history)
