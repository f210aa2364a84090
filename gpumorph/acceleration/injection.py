"""Giving a Python function a new first statement, which may answer a call in its place.

The function keeps its identity, its name, its file and its lines. So every reference to it follows,
it pickles as before, and `inspect` and profilers show the original. Above all, no frame comes
between it and its caller, so its warnings point at the line that they would without us.
"""

import ast
import functools
import inspect
import linecache
import types
from collections.abc import Callable, Iterator
from typing import Any

_PREFIX = "_gpumorph_"
# The original's body follows the `if`, within the `with`.
_TEMPLATE = """
with {hook}({arguments}) as _gpumorph_call:
    if _gpumorph_call.is_taken:
        return _gpumorph_call.result
"""
_RESUMABLE = inspect.CO_GENERATOR | inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR


def can_intercept(function: Any) -> bool:
    if not inspect.isfunction(function):
        return False
    return not (function.__code__.co_freevars or function.__code__.co_flags & _RESUMABLE)


def intercept(function: Any, hook: Callable[[dict[str, Any]], Any]) -> Callable[[], None]:
    """Have each call begin by entering ``hook(arguments by name)``. Return what undoes that.

    If what the hook returns `is_taken`, its `result` is returned. Otherwise the body runs.
    """
    code = function.__code__
    # These stay for good, since another thread may be inside the new code when it is undone.
    function.__globals__[_PREFIX + code.co_name] = hook
    new = _from_the_source(code)
    if new is None:
        function.__globals__[f"{_PREFIX}original_{code.co_name}"] = _copy(function)
        new = _passing_on(function)
    function.__code__ = new
    return functools.partial(setattr, function, "__code__", code)


@functools.cache
def _from_the_source(code: types.CodeType) -> types.CodeType | None:
    """Return the new code, or None unless the source is at hand and is that of the old code."""
    if "locals" in code.co_names:  # The function would see our variable.
        return None
    last = max(end or 0 for _, end, _, _ in code.co_positions())
    lines = linecache.getlines(code.co_filename)[code.co_firstlineno - 1 : last]
    try:
        new = _compiled(code, "".join(lines))
    except (SyntaxError, ValueError):
        return None
    return new if _is_made_of(new, code) else None


def _passing_on(function: Any) -> types.CodeType:
    """Return new code that calls a copy of the function, as a frozen program needs."""
    code = function.__code__
    parameters = inspect.signature(function, follow_wrapped=False).parameters.values()
    bare = [each.replace(default=each.empty, annotation=each.empty) for each in parameters]
    passed = [
        f"{each.name}={each.name}" if each.kind is each.KEYWORD_ONLY else str(each) for each in bare
    ]
    call = f"{_PREFIX}original_{code.co_name}({', '.join(passed)})"
    return _compiled(code, f"def {code.co_name}{inspect.Signature(bare)}: return {call}")


def _compiled(code: types.CodeType, source: str) -> types.CodeType:
    """Compile a function's source with the new statement, in the place of its old code."""
    module = ast.parse("\n" * (code.co_firstlineno - 1) + source)
    [definition] = module.body
    if not isinstance(definition, ast.FunctionDef):
        raise ValueError("this is not the source of a function")
    names = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    arguments = "{" + ", ".join(f"{name!r}: {name}" for name in names) + "}"
    statement: Any = ast.parse(_TEMPLATE.format(hook=_PREFIX + code.co_name, arguments=arguments))
    [statement] = statement.body
    for node in ast.walk(statement):
        vars(node).update(lineno=definition.lineno, end_lineno=definition.lineno)
        vars(node).update(col_offset=0, end_col_offset=0)
    has_docstring = ast.get_docstring(definition, clean=False) is not None
    statement.body += definition.body[has_docstring:]
    definition.body[has_docstring:] = [statement]
    constants = compile(module, code.co_filename, "exec", dont_inherit=True).co_consts
    # A default that is a lambda has code too, which comes first.
    *_, new = (each for each in constants if isinstance(each, types.CodeType))
    return new


def _is_made_of(new: types.CodeType, old: types.CodeType) -> bool:
    """The file may have changed since it was imported, or an import hook may have rewritten it."""
    added = set(_marks(new)) - set(_marks(old))
    lost = set(_marks(old)) - set(_marks(new))
    new_names = {name for kind, name in added if kind == "name" and not name.startswith(_PREFIX)}
    return not lost and new_names <= {"is_taken", "result"}


def _marks(code: types.CodeType) -> Iterator[tuple[str, Any]]:
    """Yield what a change of the source would almost surely change."""
    yield "function", (code.co_name, code.co_firstlineno)
    yield "parameters", code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    yield from (("name", name) for name in code.co_names)
    yield from (("line", line) for _, _, line in code.co_lines() if line)
    yield from (
        ("constant", each) for each in code.co_consts if isinstance(each, str | float | int)
    )


def _copy(function: Any) -> Callable[..., Any]:
    """The copy needs no defaults, since it is given every argument."""
    return types.FunctionType(function.__code__, function.__globals__)
