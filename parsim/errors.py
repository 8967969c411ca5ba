"""The failures that parsim explains in one message, without a traceback."""

# The exit status of a run that has stopped with a checkpoint, which is no failure.
STOPPED_EARLY = 75


class ParsimError(Exception):
    """A failure whose message names the place, the cause and the cure. All ranks raise it."""

    exit_status = 1


class InputError(ParsimError, ValueError):
    """The input, the command line or the choice of folder is wrong. Nothing was written."""

    exit_status = 2


class StorageError(ParsimError):
    """A file of a run could not be written, or is damaged."""


class InstabilityError(ParsimError):
    """The run cannot go on: a step is too long for its state, or a force is not finite."""
