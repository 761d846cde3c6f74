"""An exception in a user's model, as a message."""

import contextlib
import traceback
from collections.abc import Iterator
from pathlib import Path

import jax

from hmjax import models
from hmjax.errors import HmjaxError, InputError
from hmjax.files import is_users

PURITY_HINT = (
    " Inside a model use jax.numpy, not NumPy or math; jnp.where, not `if`, on parameters; "
    "and declare sizes with `option`."
)


def describe(error: BaseException) -> str:
    """An exception in the user's code, with its line."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [each for each in frames if each.filename[0] != "<" and is_users(each.filename)]
    place = f" at {Path(own[-1].filename).name}, line {own[-1].lineno}" if own else ""
    cause = (str(error).strip().splitlines() or [""])[0].rstrip(".")
    traced = isinstance(error, jax.errors.JAXTypeError | jax.errors.JAXIndexError)
    return f"fails{place}: {type(error).__name__}: {cause}.{PURITY_HINT * traced}"


@contextlib.contextmanager
def blamed_on_model(name: str) -> Iterator[None]:
    """Turn an exception in the user's code into a message, and a lack of memory too."""
    try:
        yield
    except HmjaxError:
        raise
    except Exception as error:
        text = str(error).casefold()
        if (
            isinstance(error, MemoryError)
            or "resource_exhausted" in text
            or "out of memory" in text
        ):
            raise InputError(
                f"Out of memory ({(text.splitlines() or ['no detail'])[0][:200]}). Give a smaller "
                "--batch-size, fewer free parameters, or smaller grids and simulations."
            ) from error
        if name in models.REGISTRY:
            raise
        raise InputError(f"The model {name} {describe(error)}") from error
