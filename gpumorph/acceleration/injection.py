"""Giving a Python function a new first statement, which may answer a call in its place.

The function keeps its identity, its name, its file and its lines. So every reference to it follows,
it pickles as before, and `inspect` and profilers show the original. Above all, no frame comes
between it and its caller, so its warnings point at the line that they would without us.
"""

import ast
import functools
import inspect
import linecache
import operator
import types
from collections.abc import Callable
from typing import Any

_PREFIX = "_gpumorph_"
# The answer and then the original's body take the place of `pass`.
_OPENING = "with {hook}({{{arguments}}}) as _gpumorph_call: pass"
_ANSWER = "if _gpumorph_call.is_taken: return _gpumorph_call.result"
_LAST_LINE = operator.itemgetter(1)  # of an instruction's position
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
    last = max(filter(None, map(_LAST_LINE, code.co_positions())))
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
    module = ast.parse(source)
    [definition] = module.body
    if not isinstance(definition, ast.FunctionDef):
        raise ValueError("this is not the source of a function")
    arguments = ", ".join(f"{name!r}: {name}" for name in _parameters(code))
    # Blank lines put the statement on the line of the `def`, where a traceback should show it.
    opening = _OPENING.format(hook=_PREFIX + code.co_name, arguments=arguments)
    blank_lines = "\n" * (definition.lineno - 1)
    statement: Any = ast.parse(blank_lines + opening).body[0]
    has_docstring = ast.get_docstring(definition, clean=False) is not None
    statement.body = ast.parse(blank_lines + _ANSWER).body + definition.body[has_docstring:]
    definition.body[has_docstring:] = [statement]
    constants = compile(module, code.co_filename, "exec", dont_inherit=True).co_consts
    # A default that is a lambda has code too, which comes first.
    *_, new = (each for each in constants if isinstance(each, types.CodeType))
    return _moved_down(new, code.co_firstlineno - 1)


def _moved_down(code: types.CodeType, lines: int) -> types.CodeType:
    """Move code by so many lines. That is quicker than parsing as many blank lines before it."""
    constants = tuple(
        _moved_down(each, lines) if isinstance(each, types.CodeType) else each
        for each in code.co_consts
    )
    return code.replace(co_firstlineno=code.co_firstlineno + lines, co_consts=constants)


def _is_made_of(new: types.CodeType, old: types.CodeType) -> bool:
    """The file may have changed since it was imported, or an import hook may have rewritten it.

    So this compares what a change of the source would almost surely change.
    """
    new_names = {name for name in new.co_names if not name.startswith(_PREFIX)}
    return (
        (new.co_name, new.co_firstlineno) == (old.co_name, old.co_firstlineno)
        and _parameters(new) == _parameters(old)
        and new_names == {*old.co_names, "is_taken", "result"}
        and _lines(new) >= _lines(old)
        and _constants(new) >= _constants(old)
    )


def _parameters(code: types.CodeType) -> tuple[str, ...]:
    return code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]


def _lines(code: types.CodeType) -> set[int]:
    return {line for _, _, line in code.co_lines() if line}


def _constants(code: types.CodeType) -> set[Any]:
    return {each for each in code.co_consts if isinstance(each, (str, float, int))}


def _copy(function: Any) -> Callable[..., Any]:
    """The copy needs no defaults, since it is given every argument."""
    return types.FunctionType(function.__code__, function.__globals__)
