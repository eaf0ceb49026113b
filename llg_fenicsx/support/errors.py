"""The library's errors and warnings."""


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the cause and the remedy.

    Example:
        >>> llg.Material(Ms=8e5, A=1.3e-11, alpha=-1)
        Traceback (most recent call last):
        llg_fenicsx.support.errors.InputError: alpha must not be negative, but is -1.
    """


class ConvergenceError(RuntimeError):
    """A solver failed, or the state is no longer finite. Results written so far are kept.

    Example:
        >>> sim = llg.Simulation(mesh, permalloy, m=llg.random_state())
        >>> try:
        ...     sim.relax(max_iterations=2)
        ... except llg.ConvergenceError as error:
        ...     print(error)
        relax did not converge in 2 iterations: ...
    """


class ResolutionWarning(UserWarning):
    """The mesh looks too coarse for the material or the state, or its unit looks wrong.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(action="ignore", category=llg.ResolutionWarning):
        ...     sim = llg.Simulation(llg.box((1, 1, 1), h=1, unit=1e-6), permalloy)
    """
