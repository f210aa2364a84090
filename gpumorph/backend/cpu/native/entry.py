"""The function by which Python calls a kernel. It checks the arguments, and lets go of the GIL.

It reads arrays by the layout that NumPy 2 promises to keep, and so needs no header file.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

_BYTE = ir.IntType(8)
_INT = ir.IntType(32)
_LONG = ir.IntType(64)
_POINTER = cgutils.voidptr_t

# Offsets from the end of an object's header: of its type, an array's fields, and a dtype's size.
_TYPE = -8
_DATA = 0
_RANK = 8
_SHAPE = 16
_DTYPE = 40
_FLAGS = 48
_ITEMSIZE = 24
_CONTIGUOUS = 0x1
_ALIGNED = 0x100
_WRITEABLE = 0x400


def module(compiled: Any, symbol: str) -> ir.Module:
    """Return a module whose function `symbol` takes Python's arguments to a compiled function."""
    context = compiled.target_context
    signature = compiled.signature
    whole = context.create_module(symbol)
    kind = ir.FunctionType(_POINTER, [_POINTER, _POINTER.as_pointer(), _LONG])
    function = ir.Function(whole, kind, symbol)
    entry = _Entry(context, function)
    builder = entry.builder
    (_, given, count) = function.args

    entry.require(builder.icmp_signed("==", count, _LONG(len(signature.args))))
    arguments = [
        entry.converted(builder.load(builder.gep(given, [_LONG(place)])), parameter)
        for place, parameter in enumerate(signature.args)
    ]
    state = entry.python("PyEval_SaveThread", _POINTER)
    kernel = context.declare_function(whole, compiled.fndesc)
    returned = signature.return_type
    _, value = context.call_conv.call_function(builder, kernel, returned, signature.args, arguments)
    entry.python("PyEval_RestoreThread", ir.VoidType(), state)

    if isinstance(returned, types.BaseTuple):
        numbers = list(zip(cgutils.unpack_tuple(builder, value), returned, strict=True))
    else:
        numbers = [] if returned == types.none else [(value, returned)]
    longs = [context.cast(builder, number, own, types.int64) for number, own in numbers]
    kind = ir.FunctionType(_POINTER, [_POINTER], var_arg=True)
    build = ir.Function(whole, kind, "gpumorph_Py_BuildValue")
    builder.ret(builder.call(build, [context.insert_const_string(whole, "L" * len(longs)), *longs]))
    return whole


class _Entry:
    def __init__(self, context: Any, function: ir.Function) -> None:
        self.context = context
        self.module = function.module
        start = function.append_basic_block()
        self._refusal = function.append_basic_block()
        self._ndarray = ir.GlobalVariable(self.module, _BYTE, "gpumorph_ndarray")
        self.builder = ir.IRBuilder(self._refusal)
        error = ir.GlobalVariable(self.module, _BYTE, "gpumorph_TypeError")
        message = context.insert_const_string(self.module, f"{function.name} cannot take these")
        self.python("PyErr_SetString", ir.VoidType(), error, message)
        self.builder.ret(_POINTER(None))
        self.builder.position_at_end(start)

    def python(self, name: str, result: ir.Type, *operands: Any) -> Any:
        kind = ir.FunctionType(result, [operand.type for operand in operands])
        return self.builder.call(
            cgutils.get_or_insert_function(self.module, kind, f"gpumorph_{name}"), operands
        )

    def require(self, condition: Any) -> None:
        onward = self.builder.append_basic_block()
        self.builder.cbranch(condition, onward, self._refusal)
        self.builder.position_at_end(onward)

    def _field(self, owner: Any, offset: int, kind: ir.Type) -> Any:
        place = self.builder.gep(owner, [_LONG(object.__basicsize__ + offset)])
        return self.builder.load(self.builder.bitcast(place, kind.as_pointer()))

    def converted(self, given: Any, parameter: Any) -> Any:
        builder = self.builder
        if parameter == types.int64:
            number = self.python("PyLong_AsLongLong", _LONG, given)
            with builder.if_then(builder.icmp_signed("==", number, _LONG(-1)), likely=False):
                self.require(cgutils.is_null(builder, self.python("PyErr_Occurred", _POINTER)))
            return number

        self.require(
            builder.icmp_unsigned("==", self._field(given, _TYPE, _POINTER), self._ndarray)
        )
        rank = builder.sext(self._field(given, _RANK, _INT), _LONG)
        shape = self._field(given, _SHAPE, _LONG.as_pointer())
        if isinstance(parameter, types.UniTuple):
            self.require(
                builder.icmp_unsigned("<", builder.sub(rank, _LONG(1)), _LONG(parameter.count))
            )
            lengths = []
            for back in range(parameter.count, 0, -1):
                axis = builder.sub(rank, _LONG(back))
                exists = builder.icmp_signed(">=", axis, _LONG(0))
                length = builder.load(builder.gep(shape, [builder.select(exists, axis, _LONG(0))]))
                lengths.append(builder.select(exists, length, _LONG(1)))
            return cgutils.pack_array(builder, lengths)

        flags = _INT(_CONTIGUOUS | _ALIGNED | _WRITEABLE * parameter.mutable)
        self.require(
            builder.icmp_unsigned(
                "==", builder.and_(self._field(given, _FLAGS, _INT), flags), flags
            )
        )
        itemsize = _LONG(self.context.get_abi_sizeof(self.context.get_data_type(parameter.dtype)))
        found = self._field(self._field(given, _DTYPE, _POINTER), _ITEMSIZE, _LONG)
        self.require(builder.icmp_signed("==", found, itemsize))
        size = cgutils.alloca_once_value(builder, _LONG(1))
        with cgutils.for_range(builder, rank) as loop:
            builder.store(
                builder.mul(builder.load(size), builder.load(builder.gep(shape, [loop.index]))),
                size,
            )
        array = self.context.make_array(parameter)(self.context, builder)
        data = builder.bitcast(self._field(given, _DATA, _POINTER), array.data.type)
        self.context.populate_array(
            array,
            data=data,
            shape=[builder.load(size)],
            strides=[itemsize],
            itemsize=itemsize,
            meminfo=None,
        )
        return array._getvalue()
