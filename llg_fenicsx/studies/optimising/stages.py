"""The whole search: one descent for each sharpness of the patterns, or just one without any."""

import numpy as np

from ...io.evaluations import Evaluation
from ...support.types import Floats
from .descent import Verdict, descend
from .evaluator import Evaluator, LeftStoredPath, OutOfEvaluations
from .tracker import Tracker
from .unknowns import Unknowns

# Rough choices. A stage that only prepares the next gets few evaluations.
_STAGE_EVALUATIONS = 30
_TOLERATED_LOSS = 0.1  # black and white may cost this share of what the search has gained


def _descend(evaluator: Evaluator, unknowns: Unknowns, start: Evaluation, tol: float) -> Verdict:
    """At the stage of `start`. In black and white the patterns are held as they are."""
    weights, is_held = unknowns.weights, unknowns.are_held(start.stage)
    groups = [group for group in unknowns.groups if not is_held[group].any()]
    lower, upper = (np.where(is_held, start.x, each) for each in (unknowns.lower, unknowns.upper))

    def weighted(found: Evaluation) -> Evaluation:
        return found._replace(x=found.x * weights, gradient=found.gradient / weights)

    def evaluate(y: Floats) -> Evaluation:
        return weighted(evaluator.evaluate((y / weights).clip(lower, upper), start.stage))

    bounds, first_value = (lower * weights, upper * weights), evaluator.history["value"][0]
    tracker = Tracker(evaluate, groups, bounds, tol, weighted(start), first_value)
    try:
        return descend(tracker, with_last_check=start.stage >= unknowns.last_free_stage)
    except OutOfEvaluations:
        return Verdict.OUT_OF_EVALUATIONS


def _sharpen(
    evaluator: Evaluator, unknowns: Unknowns, start: Evaluation, tol: float, most: int
) -> Verdict:
    """Descend at the stage of `start` and at all later ones.

    The last is black and white. There only the variables that are no patterns can still change.
    """
    black_and_white = unknowns.stages[-1]
    has_others = not unknowns.are_held(black_and_white).all()
    kept_for_last = min(most // len(unknowns.stages), _STAGE_EVALUATIONS) if has_others else 1
    for stage in range(start.stage, black_and_white):
        stages_left = black_and_white - stage
        allowed = (most - kept_for_last - evaluator.count) // stages_left
        if stages_left > 1:
            allowed = min(allowed, _STAGE_EVALUATIONS)
        evaluator.limit = evaluator.count + allowed
        verdict = _descend(evaluator, unknowns, start, tol)
        evaluator.limit = evaluator.count + 1
        start = evaluator.evaluate(evaluator.best[stage].x, stage + 1)
    verdicts, evaluator.limit = [verdict], most
    if has_others:
        verdicts.append(_descend(evaluator, unknowns, start, tol))
    if Verdict.OUT_OF_EVALUATIONS in verdicts:
        return Verdict.OUT_OF_EVALUATIONS
    grey, final = (evaluator.best[stage].value for stage in (black_and_white - 1, black_and_white))
    gain = evaluator.history["value"][0] - grey
    if final - grey > max(_TOLERATED_LOSS * gain, tol * abs(grey)):
        return Verdict.GREY
    return next((each for each in verdicts if each is not Verdict.CONVERGED), Verdict.CONVERGED)


def search(evaluator: Evaluator, unknowns: Unknowns, tol: float, most: int) -> Verdict:
    """On rank 0, with at most so many evaluations."""
    start = evaluator.evaluate_start()
    while True:
        try:
            if len(unknowns.stages) > 1:
                return _sharpen(evaluator, unknowns, start, tol, most)
            return _descend(evaluator, unknowns, start, tol)
        except LeftStoredPath:
            start = evaluator.best[min(evaluator.stage, unknowns.last_free_stage)]
