"""Public functions that take the same arguments, which are then written only once."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from gpumorph.calls.function import Translation, operator


def family(
    translate: Translation, publish: Callable[[Any], Any] = operator
) -> Callable[[Callable[..., Any]], Translation]:
    """Return a decorator that makes a public function of a recipe, with its name and docstring.

    `translate` has the signature that all members of the family share. It checks their arguments,
    and returns `given_recipe(...)`. `publish` turns a member's translation into a public function.
    """
    signature = inspect.signature(translate)

    def member(recipe: Callable[..., Any]) -> Any:
        @functools.wraps(translate)
        def checked(*args: Any, **kwargs: Any) -> Any:
            try:
                signature.bind(*args, **kwargs)
            except TypeError as error:  # Python's own message would name `translate`.
                raise TypeError(f"{recipe.__name__}() {error}") from None
            make_job = translate(*args, **kwargs)
            return make_job(recipe)

        for name in ("__name__", "__qualname__", "__module__", "__doc__"):
            setattr(checked, name, getattr(recipe, name))
        return publish(checked)

    return member


def given_recipe(make_job: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """Put off a call until each member of a family gives its recipe as the first argument."""
    return lambda recipe: make_job(recipe, *args, **kwargs)
