"""The package's errors and warnings."""

import contextlib
import os
import sys
import warnings
from types import FrameType

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class CDEError(ValueError):
    """Base class of the errors that this package raises."""


class ArgumentError(CDEError):
    """An argument has a value that cannot be used."""


class NoSuchResult(ArgumentError, AttributeError):
    """A property has no value for this fit, so that ``hasattr`` is False."""


class DataError(CDEError):
    """The data or the formula cannot be used as given."""


class StorageError(CDEError):
    """A fit cannot be saved, or a file cannot be loaded."""


class CDEWarning(UserWarning):
    """Base class of the warnings that this package gives."""


class DataWarning(CDEWarning):
    """The data have a feature that changes how the results should be read."""


class ThinWindowWarning(CDEWarning):
    """Some results are missing because too few observations lie near their points."""


class InferenceWarning(CDEWarning):
    """Intervals or tests may not have their nominal level."""


#: A note for the summary, and the warning that it deserves, if any.
Finding = tuple[str, type[CDEWarning] | None]


#: Decorators from contextlib stand between a caller and the package.
_OURS = (_PACKAGE, contextlib.__file__)


def warn(message: str, category: type[CDEWarning]) -> None:
    """Give a warning that points at the first caller outside the package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_OURS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
