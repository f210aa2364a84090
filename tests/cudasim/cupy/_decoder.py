"""From nvdisasm's listing of a kernel to the table of instructions that machine.h declares."""

import re
import struct
from typing import NamedTuple

import numpy as np

from cupy._models import MODEL
from cupy.simulator import Fault

_SIZES, _ROUNDING = "U8 S8 U16 S16 B64 B128", "RM RP RZ"
_ORDERS = "EQ NE LT LE GT GE AND OR XOR"
_FLOAT_ORDERS = f"{_ORDERS} EQU NEU LTU LEU GTU GEU NAN_ NUM"
_SCOPES = "E STRONG GPU SYS SM"
_UPDATES = "ADD MIN MAX AND OR EXCH CAS S32 S64 B64"
_EXTREMES = "U32 UNSIGNED_PAIRS SIGNED_PAIRS RELU"

# Every opcode that the device knows, with its modifiers. NVIDIA documents none of them, so anything
# else is refused. One that starts with U is the same on the warp's uniform registers.
OPCODES = {
    "ATOMG": f"{_SCOPES} {_UPDATES}",
    "ATOMS": _UPDATES,
    "B2R": "RESULT",
    "BAR": "SYNC RED OR DEFER_BLOCKING",
    "BMSK": "",
    "BRA": "DIV CONV",
    "BREAK": "",
    "BREV": "",
    "BRX": "",
    "BSSY": "",
    "BSYNC": "",
    "CALL": "REL NOINC",
    "CS2R": "",
    "DADD": _ROUNDING,
    "DFMA": _ROUNDING,
    "DMUL": _ROUNDING,
    "DSETP": _FLOAT_ORDERS,
    "EXIT": "",
    "F2F": "F32 F64",
    "F2I": "FTZ U32 U64 S64 F64 TRUNC NTZ",
    "FADD": f"FTZ {_ROUNDING}",
    "FFMA": f"FTZ {_ROUNDING}",
    "FLO": "U32 SH",
    "FMUL": f"FTZ {_ROUNDING}",
    "FSEL": "",
    "FSETP": f"FTZ {_FLOAT_ORDERS}",
    "HADD2": "SAT",
    "HFMA2": "MMA",
    "HMNMX2": "",
    "I2F": f"F32 F64 U16 S32 U32 S64 U64 {_ROUNDING}",
    "IABS": "",
    "IADD3": "X",
    "IMAD": "MOV SHL IADD U32 X HI WIDE",
    "IMNMX": "U32",
    "ISETP": f"U32 EX {_ORDERS}",
    "LDC": _SIZES,
    "LDG": f"{_SCOPES} CONSTANT {_SIZES}",
    "LDS": f"U {_SIZES}",
    "LEA": "HI X SX32",
    "LOP3": "LUT",
    "MOV": "",
    "MUFU": "RCP RSQ RCP64H RSQ64H",
    "NOP": "",
    "P2R": "",
    "PLOP3": "LUT",
    "POPC": "",
    "PRMT": "",
    "R2P": "",
    "RED": f"{_SCOPES} {_UPDATES} F64 RN",
    "REDUX": "OR",
    "RET": "REL NODEC",
    "S2R": "",
    "SEL": "",
    "SGXT": "U32",
    "SHF": "L R W HI U32 S32 U64 S64",
    "SHFL": "IDX UP DOWN BFLY",
    "STG": f"{_SCOPES} {_SIZES}",
    "STS": _SIZES,
    "VIADD": "PAIRS",
    "VIADDMNMX": _EXTREMES,
    "VIMNMX": _EXTREMES,
    "VIMNMX3": _EXTREMES,
    "VOTE": "ANY ALL",
    "WARPSYNC": "COLLECTIVE",
    "YIELD": "",
}
_ALIASES = {
    "BRXU": "BRX",
    "ENDCOLLECTIVE": "YIELD",  # The lanes that WARPSYNC.COLLECTIVE has gathered just go on.
    "I2FP": "I2F",
    "R2UR": "MOV",
    "REDG": "RED",
    "S2UR": "S2R",
    "VOTEU": "VOTE",
}
# Modifiers as names in C++
_SPELLINGS = {
    "64": "B64",
    "128": "B128",
    "NAN": "NAN_",
    "16x2": "PAIRS",
    "S16x2": "SIGNED_PAIRS",
    "U16x2": "UNSIGNED_PAIRS",
}
# Shared memory has no volatile instruction, and some compilers merge __syncwarp into a WARPSYNC
# that looks like any other. So an instruction gets these modifiers if its source line has the word.
_INTENTS = {"volatile": "VOLATILE", "__syncwarp(": "ORDERING"}
_MODIFIERS = sorted({*_INTENTS.values(), *" ".join(OPCODES.values()).split()})
_WITHOUT_RESULT = (
    "BAR BRA BREAK BRX BSSY BSYNC CALL DSETP FSETP ISETP PLOP3 R2P RED RET STG STS WARPSYNC"
)
_SPECIALS = [f"SR_{name}.{axis}" for name in ("TID", "CTAID") for axis in "XYZ"]
_SPECIALS += ["SR_LANEID", "SR_LTMASK", "SR_CgaCtaId", "SR_CLOCKLO"]

_REGISTER, _IMMEDIATE, _CONSTANT = range(3)
_RZ, _UNIFORM, _PT = 255, 256, 7
_OPERAND = np.dtype(
    [
        ("value", "u8"),
        *((name, "u2") for name in ("kind", "index", "uniform", "scale")),
        *((name, "?") for name in ("wide", "negated", "inverted", "absolute")),
    ],
    align=True,
)
_INSTRUCTION = np.dtype(
    [
        ("sources", _OPERAND, 4),
        *((name, "u4") for name in ("opcode", "line", "result")),
        ("guard", "u1"),
        ("sets", "u1", 2),
        ("tests", "u1", 3),
        ("has", "?", len(_MODIFIERS)),
    ],
    align=True,
)
_NOTHING = (0, _REGISTER, _RZ, _RZ, 1, False, False, False, False)
_BANK_BYTES = 0x2000  # Bank n of the constants starts at n times this.

_NUMBER = r"[-+]?(?:INF|[\d.]+(?:e[-+]\d+)?)"
_LINE = re.compile(
    r'^(\S+):$|//## File "(?:.*/)?(.+?)", line (\d+)'
    r"|/\*[0-9a-f]{4,}\*/\s+(?:@(\S+) )?(\S+?)( .*?)?;",
    re.MULTILINE,
)


class Parameter(NamedTuple):
    kind: str  # "R" or "W" for a pointer to read or write through, else as a dtype's
    size: int
    alignment: int
    element: int  # the size of what a pointer points to


class Kernel(NamedTuple):
    instructions: np.ndarray
    lines: list  # file and number, for each instruction's `line`
    parameters: list
    constants: bytes
    shared: int
    registers: int
    most_threads: int


def declarations():
    """Return the names of opcodes and modifiers for C++."""
    return (
        f"enum class Opcode : unsigned {{ {', '.join(OPCODES)} }};\n"
        f"struct Modifiers {{ bool {', '.join(_MODIFIERS)}; }};\n"
        f"constexpr unsigned INSTRUCTION_BYTES = {_INSTRUCTION.itemsize};\n"
    )


def decode(listing, name, source):
    """Return one kernel of a module."""
    parts = re.split(r"\n\t\.section\t([^,]+),", listing)
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    if f".text.{name}" not in sections:
        raise Fault(f"the module has no kernel {name}")
    text, facts = sections[f".text.{name}"], sections[f".nv.info.{name}"]
    signature = re.search(rf"\n{name}_signature:\n((?:\s+/\*.*\n)*)", listing)[1]
    parameters = [
        Parameter(chr(kind), *sizes)
        for kind, *sizes in struct.iter_unpack("4i", _bytes(signature))
        if kind
    ]
    bound = re.search(r"EIATTR_MAX_THREADS.*?\.word\t(\w+)", facts, re.DOTALL)
    shared = re.findall(r"\.zero\s+(\d+)", sections.get(f".nv.shared.{name}", ""))
    registers = re.search(rf"EIATTR_REGCOUNT\n[^@]*index@\({name}\)\n.*\.word\t(\w+)", listing)
    return Kernel(
        *instructions(text, _intents(source)),
        parameters,
        bytes(2 * _BANK_BYTES) + _bytes(sections.get(f".nv.constant2.{name}", "")),
        max(sum(map(int, shared)) - MODEL.first_shared, 0),
        int(registers[1], 16),
        int(bound[1], 16) if bound else 1024,
    )


def _bytes(text):
    rows = re.findall(r"\.byte\t(.*)", text)
    return bytes(int(byte, 16) for row in rows for byte in row.split(","))


def _intents(source):
    """Return the modifiers of `_INTENTS` for each file and line."""
    found, file, number = {}, "source.cu", 0
    for line in source.splitlines():
        number += 1
        if directive := re.fullmatch(r'#line (\d+) "(?:.*/)?(.+)"', line):
            number, file = int(directive[1]) - 1, directive[2]
        else:
            found[file, number] = {_INTENTS[word] for word in _INTENTS if word in line}
    return found


def instructions(text, intents=None):
    """Return the table of a listing's instructions, and the source lines that it numbers."""
    labels, found, lines, place = {}, [], {}, ("", 0)
    for label, file, number, guard, mnemonic, operands in _LINE.findall(text):
        if label:
            labels[label] = len(found)
        elif file:
            place = file, int(number)
        else:
            found.append((guard or "PT", mnemonic, operands, place))
    rows = []
    for guard, mnemonic, operands, place in found:
        if mnemonic == "BMOV.32.CLEAR" and operands.startswith(" RZ"):  # sm_75 frees a barrier so.
            mnemonic, operands = "YIELD", ""
        if mnemonic == "ATOMS.POPC.INC.32" and operands.startswith(" RZ"):  # Each lane adds 1.
            mnemonic, operands = "ATOMS.ADD", f"{operands}, 0x1"
        if mnemonic == "WARPSYNC.ALL":
            mnemonic, operands = "WARPSYNC", " 0xffffffff"
        try:
            opcode, has = _operation(mnemonic)
            sources, result, sets, tests = _operands(opcode, has, operands, labels)
        except (KeyError, ValueError):
            raise Fault(f"unknown instruction {mnemonic}{operands}") from None
        has.update((intents or {}).get(place, ()))
        numbers = list(OPCODES).index(opcode), lines.setdefault(place, len(lines)), result
        flags = [modifier in has for modifier in _MODIFIERS]
        rows.append((sources, *numbers, _predicate(guard), sets, tests, flags))
    return np.array(rows, _INSTRUCTION), list(lines)


def _operation(mnemonic):
    opcode, *modifiers = mnemonic.split(".")
    opcode = _ALIASES.get(opcode, opcode.removeprefix("U"))
    has = {_SPELLINGS.get(modifier, modifier) for modifier in modifiers}
    if not has.issubset(OPCODES[opcode].split()) or (opcode == "F2F" and modifiers[0] != "F32"):
        raise KeyError(mnemonic)
    return opcode, has


def _predicate(text):
    """Number a predicate: 8 more if uniform, and 16 more if negated."""
    if not (match := re.fullmatch(r"(!?)(U?)P([0-6T])", text)):
        return None
    return 16 * bool(match[1]) + (_PT if match[3] == "T" else 8 * bool(match[2]) + int(match[3]))


def _operands(opcode, has, text, labels):
    """Sort operands into values read, the register written, and predicates set and tested."""
    if opcode == "BRX":  # Its offset cancels its own address.
        text = text.split()[0]
    text = re.sub(r"desc\[UR\d+\]", "", text)  # Hopper's descriptor is a hint to the cache.
    text = re.sub(r"\.reuse|(?<=\]) (?=\[)", "", text).replace(" `", ",`")
    if opcode[0] == "H":  # A constant pair is printed as its two halves.
        text = re.sub(rf" ({_NUMBER}) ?, ({_NUMBER})", _as_halves, text)
    words = [word.strip() for word in text.split(",") if word.strip() not in ("", "PR")]
    sources, result, sets, tests = [], None, [], []
    most_set = {"BAR": 0, "BRA": 0, "BREAK": 0, "EXIT": 0, "VOTE": 1}.get(opcode, 2)
    for word in words:
        if (predicate := _predicate(word)) is not None:
            (tests if sources or len(sets) == most_set else sets).append(predicate)
        elif result is None and opcode not in _WITHOUT_RESULT.split():
            result = _register(word)
        else:
            sources.append(_source(word, opcode[0] == "D" or "F64" in has, opcode, labels))
    if len(sources) > 4 or (opcode.startswith("VI") and sets):
        raise ValueError(text)
    sources += [_NOTHING] * (4 - len(sources))
    absent = _PT + 16 * (opcode in ("IADD3", "IMAD", "LEA"))  # No carry comes in.
    return (
        sources,
        _RZ if result is None else result,
        [*sets, _PT, _PT][:2],
        [*tests, *[absent] * 3][:3],
    )


def _as_halves(match):
    return " " + hex(int(np.array([float(match[2]), float(match[1])], "f2").view("u4")[0]))


def _register(text):
    if text in ("RZ", "URZ", "SRZ"):
        return _RZ
    if not (match := re.fullmatch(r"(U?)R(\d+)", text)):
        raise ValueError(text)
    return _UNIFORM * bool(match[1]) + int(match[2])


def _source(word, double, opcode, labels):
    def immediate(value):
        return (value % 2**64, _IMMEDIATE, *_NOTHING[2:])

    if word.startswith("`"):
        return immediate(labels[word[2:-1]])
    if word in _SPECIALS:
        return immediate(_SPECIALS.index(word))
    if re.fullmatch(r"B\d+", word):
        return immediate(int(word[1:]))
    if re.fullmatch(r"-?0x[0-9a-f]+", word):
        return immediate(int(word, 16))
    if re.fullmatch(rf"{_NUMBER}|[-+]QNAN", word):
        packed = struct.pack("d" if double else "f", float(word.replace("QNAN", "nan")))
        return immediate(int.from_bytes(packed, "little"))

    sign, bar, body = re.fullmatch(r"([-~]?)(\|?)(.*?)\|?", word).groups()
    if opcode[0] == "H":  # Of the lower half alone, it makes no difference where that is copied to.
        body = body.removesuffix(".H0_H0") if opcode == "HADD2" else body
    kind, value, index, uniform, scale, wide = _REGISTER, 0, _RZ, _RZ, 1, False
    if bank := re.match(r"c\[0x([02])\]", body):
        kind, value, body = _CONSTANT, int(bank[1]) * _BANK_BYTES, body[bank.end() :]
    for term in body.strip("[]").split("+"):
        name, _, suffix = term.partition(".")
        if "0x" in name:
            value += int(name, 16)
        elif name.startswith("U") and body.startswith("["):
            uniform = _register(name)
        else:
            index, wide = _register(name), suffix == "64"
            scale = {"": 1, "64": 1, "X4": 4, "X8": 8, "X16": 16}[suffix]
    return value % 2**64, kind, index, uniform, scale, wide, sign == "-", sign == "~", bool(bar)
