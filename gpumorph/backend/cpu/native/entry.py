"""The entry: the function by which Python calls a kernel.

An entry checks and converts the arguments, and releases the GIL while the kernel runs. It reads
arrays by the layout that NumPy 2 promises to keep, and so needs no header file.
"""

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.compiler import CompileResult

from gpumorph.backend.cpu.native.machine import PREFIX

_BYTE = ir.IntType(8)
_INT = ir.IntType(32)
_LONG = ir.IntType(64)
_POINTER = cgutils.voidptr_t

# The offsets of fields, in bytes from the end of a Python object's header.
_TYPE = -8  # of any object
_DATA = 0  # This and the next four are an array's.
_RANK = 8
_SHAPE = 16
_DTYPE = 40
_FLAGS = 48
_ITEMSIZE = 24  # of a dtype

# The bits of an array's flags.
_CONTIGUOUS = 0x1
_ALIGNED = 0x100
_WRITEABLE = 0x400


def module(compiled: CompileResult, symbol: str) -> ir.Module:
    """Return an LLVM module whose function `symbol` is the entry for a compiled kernel."""
    context = compiled.target_context
    signature = compiled.signature
    result = context.create_module(symbol)
    # The entry follows CPython's METH_FASTCALL: it takes self, the arguments, and their number.
    kind = ir.FunctionType(_POINTER, [_POINTER, _POINTER.as_pointer(), _LONG])
    function = ir.Function(result, kind, symbol)
    _, given, count = function.args
    entry = _Entry(context, function)
    builder = entry.builder

    entry.require(builder.icmp_signed("==", count, _LONG(len(signature.args))))
    arguments = [
        entry.converted(builder.load(builder.gep(given, [_LONG(place)])), parameter)
        for place, parameter in enumerate(signature.args)
    ]

    state = entry.call_python("PyEval_SaveThread", _POINTER)
    kernel = context.declare_function(result, compiled.fndesc)
    returned = signature.return_type
    _, value = context.call_conv.call_function(builder, kernel, returned, signature.args, arguments)
    entry.call_python("PyEval_RestoreThread", ir.VoidType(), state)

    builder.ret(entry.boxed(value, returned))
    return result


class _Entry:
    """Emits the instructions of an entry. An argument that fails a check raises a TypeError."""

    def __init__(self, context: BaseContext, function: ir.Function) -> None:
        self.context = context
        self.module = function.module
        start = function.append_basic_block()
        self._refusal = function.append_basic_block()
        self._ndarray = ir.GlobalVariable(self.module, _BYTE, f"{PREFIX}ndarray")

        # Every failed check jumps to this block.
        self.builder = ir.IRBuilder(self._refusal)
        error = ir.GlobalVariable(self.module, _BYTE, f"{PREFIX}TypeError")
        message = context.insert_const_string(self.module, f"{function.name} cannot take these")
        self.call_python("PyErr_SetString", ir.VoidType(), error, message)
        self.builder.ret(_POINTER(None))

        self.builder.position_at_end(start)

    def call_python(self, name: str, result: ir.Type, *operands: ir.Value) -> ir.Value:
        """Emit a call to a function of CPython's API."""
        kind = ir.FunctionType(result, [operand.type for operand in operands])
        function = cgutils.get_or_insert_function(self.module, kind, PREFIX + name)
        return self.builder.call(function, operands)

    def require(self, condition: ir.Value) -> None:
        """Emit a check that refuses the call unless the condition holds."""
        onward = self.builder.append_basic_block()
        self.builder.cbranch(condition, onward, self._refusal)
        self.builder.position_at_end(onward)

    def converted(self, given: ir.Value, parameter: types.Type) -> ir.Value:
        """Emit the checks of a Python object, and its conversion to a parameter's Numba type."""
        if parameter == types.int64:
            return self._integer(given)

        builder = self.builder
        python_type = self._field(given, _TYPE, _POINTER)
        self.require(builder.icmp_unsigned("==", python_type, self._ndarray))
        rank = builder.sext(self._field(given, _RANK, _INT), _LONG)
        shape = self._field(given, _SHAPE, _LONG.as_pointer())
        if isinstance(parameter, types.UniTuple):
            return self._lengths(rank, shape, parameter.count)
        return self._flat_array(given, rank, shape, parameter)

    def boxed(self, value: ir.Value, returned: types.Type) -> ir.Value:
        """Emit a kernel's result as a Python object: None, an int, or a tuple of ints."""
        builder = self.builder
        if isinstance(returned, types.BaseTuple):
            numbers = list(zip(cgutils.unpack_tuple(builder, value), returned, strict=True))
        elif returned == types.none:
            numbers = []
        else:
            numbers = [(value, returned)]
        longs = [self.context.cast(builder, number, kind, types.int64) for number, kind in numbers]

        variadic = ir.FunctionType(_POINTER, [_POINTER], var_arg=True)
        build_value = ir.Function(self.module, variadic, f"{PREFIX}Py_BuildValue")
        format_string = self.context.insert_const_string(self.module, "L" * len(longs))
        return builder.call(build_value, [format_string, *longs])

    def _field(self, owner: ir.Value, offset: int, kind: ir.Type) -> ir.Value:
        """Emit a load of a field of a Python object."""
        place = self.builder.gep(owner, [_LONG(object.__basicsize__ + offset)])
        return self.builder.load(self.builder.bitcast(place, kind.as_pointer()))

    def _integer(self, given: ir.Value) -> ir.Value:
        builder = self.builder
        number = self.call_python("PyLong_AsLongLong", _LONG, given)
        # CPython returns -1 on failure, but the integer may also be -1.
        with builder.if_then(builder.icmp_signed("==", number, _LONG(-1)), likely=False):
            self.require(cgutils.is_null(builder, self.call_python("PyErr_Occurred", _POINTER)))
        return number

    def _lengths(self, rank: ir.Value, shape: ir.Value, count: int) -> ir.Value:
        """Emit a shape as a tuple of `count` lengths, led by ones if it has fewer."""
        builder = self.builder
        # One unsigned comparison checks that 1 <= rank <= count.
        self.require(builder.icmp_unsigned("<", builder.sub(rank, _LONG(1)), _LONG(count)))
        lengths = []
        for from_end in range(count, 0, -1):
            axis = builder.sub(rank, _LONG(from_end))
            exists = builder.icmp_signed(">=", axis, _LONG(0))
            readable_axis = builder.select(exists, axis, _LONG(0))
            length = builder.load(builder.gep(shape, [readable_axis]))
            lengths.append(builder.select(exists, length, _LONG(1)))
        return cgutils.pack_array(builder, lengths)

    def _flat_array(
        self, given: ir.Value, rank: ir.Value, shape: ir.Value, parameter: types.Array
    ) -> ir.Value:
        """Emit a flat Numba array on a NumPy array's memory, after checking flags and item size."""
        builder = self.builder
        context = self.context
        needed = _CONTIGUOUS | _ALIGNED
        if parameter.mutable:
            needed |= _WRITEABLE
        present = builder.and_(self._field(given, _FLAGS, _INT), _INT(needed))
        self.require(builder.icmp_unsigned("==", present, _INT(needed)))

        itemsize = _LONG(context.get_abi_sizeof(context.get_data_type(parameter.dtype)))
        dtype = self._field(given, _DTYPE, _POINTER)
        self.require(builder.icmp_signed("==", self._field(dtype, _ITEMSIZE, _LONG), itemsize))

        size = cgutils.alloca_once_value(builder, _LONG(1))
        with cgutils.for_range(builder, rank) as loop:
            so_far = builder.load(size)
            length = builder.load(builder.gep(shape, [loop.index]))
            builder.store(builder.mul(so_far, length), size)

        array = context.make_array(parameter)(context, builder)
        data = builder.bitcast(self._field(given, _DATA, _POINTER), array.data.type)
        context.populate_array(
            array,
            data=data,
            shape=[builder.load(size)],
            strides=[itemsize],
            itemsize=itemsize,
            meminfo=None,
        )
        return array._getvalue()
