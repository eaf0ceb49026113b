"""The whole search: one descent for each sharpness of the patterns, or just one without any."""

from ...io.evaluations import Evaluation
from ...support.types import Floats
from .descent import Descent, Verdict
from .evaluator import Evaluator, OtherPath, OutOfEvaluations
from .unknowns import Unknowns

# Rough choices. A stage before the last only prepares the next, so it gets few evaluations.
_STAGE_EVALUATIONS = 30
_TOLERATED_LOSS = 0.1  # black and white may cost this share of what the search has gained


def _descend(evaluator: Evaluator, unknowns: Unknowns, start: Evaluation, tol: float) -> Verdict:
    weights, bounds = unknowns.weights, (unknowns.lower, unknowns.upper)

    def weighted(found: Evaluation) -> Evaluation:
        return found._replace(x=found.x * weights, gradient=found.gradient / weights)

    def evaluate(y: Floats) -> Evaluation:
        return weighted(evaluator.evaluate((y / weights).clip(*bounds), start.stage))

    descent = Descent(evaluate, unknowns.parts, (bounds[0] * weights, bounds[1] * weights), tol)
    try:
        return descent.run(weighted(start), evaluator.history["value"][0])
    except OutOfEvaluations:
        return Verdict.OUT_OF_EVALUATIONS


def _sharpen(
    evaluator: Evaluator, unknowns: Unknowns, start: Evaluation, tol: float, most: int
) -> Verdict:
    """Descend at the stage of `start` and at all later ones. The last only evaluates."""
    black_and_white = unknowns.stages[-1]
    for stage in range(start.stage, black_and_white):
        later = black_and_white - stage
        share = (most - 1 - evaluator.count) // later
        evaluator.limit = evaluator.count + (
            share if later == 1 else min(share, _STAGE_EVALUATIONS)
        )
        verdict = _descend(evaluator, unknowns, start, tol)
        evaluator.limit = evaluator.count + 1
        start = evaluator.evaluate(evaluator.best[stage].x, stage + 1)
    grey = evaluator.best[black_and_white - 1].value
    gain = evaluator.history["value"][0] - grey
    is_worse = start.value - grey > max(_TOLERATED_LOSS * gain, tol * abs(grey))
    return Verdict.GREY if is_worse and verdict is not Verdict.OUT_OF_EVALUATIONS else verdict


def search(evaluator: Evaluator, unknowns: Unknowns, tol: float, most: int) -> Verdict:
    """On rank 0, with at most so many evaluations."""

    start, last_descent = evaluator.evaluate_start(), max(unknowns.stages[-1] - 1, 0)
    while True:
        try:
            if last_descent:
                return _sharpen(evaluator, unknowns, start, tol, most)
            return _descend(evaluator, unknowns, start, tol)
        except OtherPath:
            start = evaluator.best[min(evaluator.stage, last_descent)]
