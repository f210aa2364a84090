"""A public function: it borrows its arrays, finds its job, runs it and hands the results back."""

import functools
import inspect
import numbers
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from gpumorph import dispatch, libraries, settings
from gpumorph.arrays import HOST, Array, on_device
from gpumorph.backend.protocol import NoCompiler
from gpumorph.calls import cache, checks
from gpumorph.calls import winners as finding
from gpumorph.calls.cache import Place
from gpumorph.calls.documentation import documented
from gpumorph.calls.job import Job
from gpumorph.calls.operands import FRESH, Operand, plain_on, strided
from gpumorph.footprints.footprint import Footprint
from gpumorph.hints import IS_IMAGE
from gpumorph.libraries.interface import MAX_SEARCHED_ITEMS, Arguments, Guest, ResultType
from gpumorph.libraries.plain import not_writable
from gpumorph.planning import small
from gpumorph.planning.plan import Plan

Translation = TypeVar("Translation", bound=Callable[..., Any])


class Function:
    """What stands behind a public function, and makes each of its calls.

    `translate` checks the arguments, with an `Operand` for each array, and returns a `Job`.
    `images` names the parameters that are read as images, and `outputs` those that are written to.
    The drop-ins subclass this, to treat arrays as their originals do.
    """

    # `PublicFunction` in libraries/interface.py describes these.
    is_native = True
    is_traceable = True
    gives_distances = False
    footprint_class = Footprint

    def __init__(
        self, translate: Callable[..., Any], images: tuple[str, ...], outputs: tuple[str, ...]
    ) -> None:
        self.translate = translate
        self.images = images
        self.outputs = outputs
        self.name = f"{translate.__module__}:{translate.__name__}"
        self.signature = inspect.signature(translate)
        self.parameters = tuple(self.signature.parameters)

        # For each keyword and position at which an array may stand: whether it is an output.
        self.is_written: dict[Place, bool] = {}
        for position, (name, parameter) in enumerate(self.signature.parameters.items()):
            if name in images or name in outputs:
                self.is_written[name] = name in outputs
                if parameter.kind is not parameter.KEYWORD_ONLY:
                    self.is_written[position] = name in outputs

    def public(self) -> Any:
        """Return what users call: a plain function with the translation's name and docstring."""
        guarded = libraries.guarded(self.call, self if self.is_traceable else None)
        public = functools.wraps(self.translate)(guarded)
        vars(public)["_function"] = self
        return public

    def is_array(self, value: Any, written: bool) -> bool:
        """Tell whether the argument for an image or an output must be borrowed."""
        if value is None:
            return False
        if written:
            return True
        if isinstance(value, numbers.Number):
            return False
        rank = getattr(value, "ndim", None)  # A tracer's rank may be symbolic.
        return not (isinstance(rank, int) and rank == 0)

    def needs_borrowing(self, place: Place, value: Any) -> bool:
        """Tell whether the argument at a position or keyword is an image or an output array."""
        return place in self.is_written and self.is_array(value, self.is_written[place])

    def gathers_heights(self, heights: Any, others: Sequence[Any]) -> bool:
        """Tell whether the argument `heights` is borrowed, beside these images and outputs."""
        return libraries.owner(heights).keeps_heights(heights, others)

    def borrow(self, name: str, value: Any, written: bool, alone: bool) -> Guest:
        """Return the `Guest` for an array. The parameters are those of a `Guest`."""
        library = libraries.owner(value)
        if written and not library.shows_memory:
            raise not_writable(name, value)
        return library(name, value, written, alone)

    def warning(self, given: Arguments) -> str | None:
        """Return what each call with these arguments must warn of."""
        for name in ("footprint", "connectivity"):
            if hint := checks.read_as_mask(given.get(name)):
                return f"footprint {given[name]} {hint}"
        return None

    def call(self, args: tuple[Any, ...], kwargs: Arguments) -> Any:
        """Make a call by the first of three ways that applies.

        NumPy's and CuPy's arrays go straight to their job. Otherwise an array's library may take
        over the call, as it does while tracing. If none does, the arrays are borrowed.
        """
        image = args[0] if args else None
        options = args[1:]
        values = (*options, *kwargs.values()) if kwargs else options
        try:
            # Most calls have one image, and options that are their own keys. For a crop, or on a
            # GPU, `cache.find` would take longer to build the key than the kernel takes to run.
            # A call that names a method needs `cache.find`, whose key has a footprint's terms too.
            if cache.OWN_KEYS.issuperset(map(type, values)) and "method" not in kwargs:
                if type(image) is np.ndarray:
                    bound = small.bound(image.shape, image.size)
                    if bound is not None:
                        flags = image.flags
                        is_plain = flags.c_contiguous and flags.aligned
                        layout = FRESH if is_plain else strided(HOST, image.strides)
                        image_key = (Operand, None, image.dtype, layout)
                        backend = settings.default_backend()
                        job = cache.kept(self, backend, bound, image_key, *options, **kwargs)
                        if job is not None:
                            routine = job.routine or job.prepared()
                            return routine((image,), None)
                elif on_device(image):
                    job = self._job_on_a_gpu(image, options, kwargs)
                    if job is not None:
                        routine = job.routine or job.prepared()
                        return routine((image,), None)
                elif self.is_native:
                    library = libraries.owner(image)
                    view = library.direct_view(image)
                    job = None if view is None else self._job_on_a_gpu(view, options, kwargs)
                    if job is not None and job.result is not None:
                        routine = job.routine or job.prepared()
                        _, dtype = job.result
                        return library.run_directly(image, view, routine, dtype)

            job, given = cache.find(self, args, kwargs)
            routine = job.routine or job.prepared()
            return routine(given, None)
        except cache.NoKey:
            pass
        except NoCompiler as error:
            return self._without_compiler(error, args, kwargs)

        for library, its_arrays in _arrays_by_library(*args, *kwargs.values()).items():
            if library.takes_over(self, its_arrays):
                return library.call(self, self._bound(args, kwargs))

        try:
            return self.call_borrowing(args, kwargs)
        except NoCompiler as error:
            return self._without_compiler(error, args, kwargs)

    def _bound(self, args: tuple[Any, ...], kwargs: Arguments) -> Arguments:
        """Return the arguments by name. An error names the function, as Python's own does."""
        try:
            return self.signature.bind(*args, **kwargs).arguments
        except TypeError as error:
            _, function = self.name.split(":")
            raise TypeError(f"{function}() {error}") from None

    def _job_on_a_gpu(
        self, image: Array, options: tuple[Any, ...], kwargs: Arguments
    ) -> Job | None:
        """Return the job for a call on one CuPy array, or None unless that array is plain."""
        data = image.data
        if not (image.flags.c_contiguous and image.ndim) or data.ptr % image.itemsize:
            return None
        image_key = (Operand, None, image.dtype, plain_on(data.device_id))
        extent = (image.shape, None)  # A `small.Extent` would take four times as long to make.
        return cache.kept(self, settings.default_backend(), extent, image_key, *options, **kwargs)

    def _without_compiler(self, error: Exception, args: tuple[Any, ...], kwargs: Arguments) -> Any:
        """Make a call again on the reference backend, since Numba cannot be imported."""
        dispatch.give_up_cpu(error)
        cache.clear()
        return self.call(args, kwargs)

    def call_borrowing(self, args: tuple[Any, ...], kwargs: Arguments) -> Any:
        """Borrow the arrays, run the job on their views, and hand the results back in kind."""
        job, guests, sources = self._borrowed(args, kwargs)
        if job.detaches:
            kwargs = {
                name: libraries.owner(value).detached(value) for name, value in kwargs.items()
            }
            args = tuple(libraries.owner(value).detached(value) for value in args)
            return self.call(args, kwargs)

        routine = job.routine or job.prepared()
        if job.takes_guests:
            if not any(guest.is_chunked for guest in guests):
                return routine(guests, winners)
            with settings.calling(self.translate.__name__):
                return routine(guests, None)

        # The first image in the signature decides where the work is queued, and the results' kind.
        first = min(guests, key=lambda guest: (guest.written, self.parameters.index(guest.name)))

        def handed_back(result: Array | None) -> Any:
            """An output comes back as the caller's own object, and the rest in `first`'s kind."""
            for guest, source in zip(guests, sources, strict=True):
                if result is guest.view and guest.written:
                    return source
            return None if result is None else first.hand_back(result)

        with first.at_work():
            into = None if job.result is None else first.empty(*job.result)
            found = routine([guest.view for guest in guests], into)
            if type(found) is dict:
                found = {name: handed_back(column) for name, column in found.items()}
            elif type(found) is tuple:
                found = tuple(map(handed_back, found))
            else:
                found = handed_back(found)

        for guest in guests:
            guest.release()
        return found

    def _borrowed(
        self, args: tuple[Any, ...], kwargs: Arguments
    ) -> tuple[Job, Sequence[Guest], list[Any]]:
        """Return the job, and for each array its guest and the caller's own object."""
        given: dict[Any, Any] = dict(enumerate(args)) | kwargs
        sources = {at: value for at, value in given.items() if self.needs_borrowing(at, value)}
        if "heights" in given and self.gathers_heights(given["heights"], [*sources.values()]):
            sources = {at: value for at, value in given.items() if at in sources or at == "heights"}
        alone = len({*map(libraries.owner, sources.values())}) == 1

        for place, value in given.items():
            if place in sources:
                name = place if isinstance(place, str) else self.parameters[place]
                given[place] = self.borrow(name, value, self.is_written.get(place, False), alone)
            elif type(value) not in cache.OWN_KEYS:
                given[place] = libraries.as_option(value)

        # Once the positional arguments are taken out, `given` holds only the keyword arguments.
        positional = [given.pop(position) for position in range(len(args))]
        try:
            job, guests = cache.find(self, positional, given)
        except cache.NoKey:
            job, guests = cache.find(self, positional, given, keep=False)
        return job, guests, list(sources.values())

    def plan(self, args: tuple[Any, ...], kwargs: Arguments) -> Plan:
        """Return the plan of a call without running it."""
        given = self._bound(args, kwargs)
        for library in _arrays_by_library(*given.values()):
            given = library.unwrapped(self, given)
        job, _, _ = self._borrowed((), given)
        if job.current_plan is not None:
            return job.current_plan()
        assert job.plan is not None
        return job.plan

    # The methods below serve tracers. `PublicFunction` in libraries/interface.py describes them.

    def arrays(self, given: Arguments) -> list[Any]:
        by_library = _arrays_by_library(*given.values())
        return [array for its_arrays in by_library.values() for array in its_arrays]

    def batched(self, given: Arguments, rank: int) -> Arguments | None:
        if "axes" not in self.parameters:
            return given
        spanned = checks.axes(given.get("axes"), rank)
        moved = {"axes": [axis + 1 for axis in spanned]}
        if "wrap_axes" in given:
            wrapping = checks.wrap_axes(given["wrap_axes"], spanned, rank)
            moved["wrap_axes"] = [axis + 1 for axis in wrapping]
        return given | moved

    def results(self, trial: Arguments, shape: tuple[Any, ...]) -> list[ResultType]:
        with settings.config(backend="reference"):
            found = self.call((), _by_any_method(trial))

        described = []
        for result in found if isinstance(found, tuple) else (found,):
            extra_axes = result.ndim - len(shape)
            if extra_axes >= 0:  # An array of indices has one more axis in front.
                result_shape = (*result.shape[:extra_axes], *shape)
            else:  # The result has a count for each image of a batch.
                spanned = checks.axes(trial.get("axes"), len(shape))
                result_shape = tuple(
                    length for axis, length in enumerate(shape) if axis not in spanned
                )
            described.append(ResultType(result_shape, result.dtype))
        return described

    def has_gradient(self, trial: Arguments) -> bool:
        from gpumorph.backend import differentiable

        with settings.config(backend="reference"):
            return self.is_native and differentiable.can_run(self.plan((), _by_any_method(trial)))


class _Winners(Function):
    """The function that finds winners. Its arguments tell its results' types, with no trial."""

    def results(self, trial: Arguments, shape: tuple[Any, ...]) -> list[ResultType]:
        index = np.dtype(np.int32)
        is_wide = finding.How(*trial["how"]).is_wide
        indices = ResultType(shape, np.dtype(np.int64) if is_wide else index)
        if trial["footprint"].heights is None:
            return [indices]
        # The second result is the winning height, or its index if the heights came as an array.
        heights_dtype = trial["image"].dtype if trial.get("other") is None else index
        return [indices, ResultType(shape, heights_dtype)]

    def batched(self, given: Arguments, rank: int) -> Arguments | None:
        if given["footprint"].heights is not None:
            return None
        return super().batched(given, rank)


def _by_any_method(trial: Arguments) -> Arguments:
    """Leave out the choices that change no result, and that might not suit a single pixel."""
    return {name: value for name, value in trial.items() if name not in ("backend", "method")}


def _arrays_by_library(*arguments: Any) -> dict[type[Guest], list[Any]]:
    """Return the arrays among the arguments and within them, in the order of `LIBRARIES`."""
    found: dict[type[Guest], list[Any]] = {}
    pending = list(arguments)
    while pending:
        value = pending.pop()
        if isinstance(value, Footprint):
            pending.append(value._live)
        elif isinstance(value, tuple | list):
            if len(value) <= MAX_SEARCHED_ITEMS:
                pending += value
        elif type(value) not in cache.CONSTANTS:
            found.setdefault(libraries.owner(value), []).append(value)
    return {library: found[library] for library in libraries.LIBRARIES if library in found}


def operator(translate: Translation) -> Translation:
    """Make a public operator of a function that checks its arguments and returns a `job`."""
    images = tuple(
        name
        for name, parameter in inspect.signature(translate).parameters.items()
        if IS_IMAGE in getattr(parameter.annotation, "__metadata__", ())
    )
    return Function(documented(translate), images, ("out",)).public()


def giving_distances(public: Translation) -> Translation:
    """Mark a public function whose results are floats of their own dtype, with no gradient."""
    vars(public)["_function"].gives_distances = True
    return public


# Exported PyTorch programs store this function's name, and look it up in this module.
_finding = _Winners(finding.winners, ("image", "other"), ())
_finding.name = f"{__name__}:winners"
winners = _finding.public()
