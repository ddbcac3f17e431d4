"""The decorators that mark a function for compiling.

Each function is compiled once, for the types in its annotations, when it is first needed.
"""

import contextlib
import fcntl
import logging
import os
from collections.abc import Callable, Iterator
from functools import cached_property, partial, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typing.templates import AttributeTemplate, bound_function
from numba.extending import infer_getattr, lower_builtin, typeof_impl
from numba.extending import intrinsic as numba_intrinsic

from receiver.jit.cache import CacheFiles, cache_key
from receiver.jit.signatures import argument_types

Function = TypeVar("Function", bound=Callable[..., Any])

log = logging.getLogger(__name__)

# Reordered sums let reductions vectorise. NaN and infinity keep their meaning, so guards work.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS = {"fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}

KERNELS: list["Kernel"] = []  # Of every module imported so far, in the order of their definition


def kernel(function: Function) -> Function:
    """Python or other kernels may call it. It is cached on disk, and runs without the GIL."""
    if numba.config.DISABLE_JIT:  # The fuzzer needs to see Python bytecode.
        return function
    KERNELS.append(Kernel(function))
    return cast(Function, KERNELS[-1])


def helper(function: Function) -> Function:
    """It is compiled and cached only as part of the kernels that call it; Python runs it as it is.
    `Any` arguments make it generic."""
    return function if numba.config.DISABLE_JIT else cast(Function, _Helper(function))


def borrowing(function: Function) -> Function:
    """Goes under `@kernel` or `@helper`, on a function that neither allocates nor returns an array.

    It then counts no references. With many arrays in its arguments, that is much of its time.
    """
    vars(function)["is_borrowing"] = True
    return function


def _options(function: Callable[..., Any]) -> dict[str, Any]:
    return _OPTIONS | {"_nrt": not hasattr(function, "is_borrowing")}


def template(function: Function) -> Function:
    """Its body is pasted into each kernel that calls it, and takes that kernel's types."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's `intrinsic`, for operations that have to be written as LLVM IR."""
    return cast(Callable[..., Any], numba_intrinsic(prefer_literal=True)(definition))


def replaceable(function: Function) -> Function:
    """Marks a Protocol's method, so that kernels can call it on any NamedTuple that defines it as
    a kernel or a helper. The choice is made when the caller is compiled.

    Numba's `overload_method` would serve, but it compiles each callee again inside a wrapper.
    """
    name = function.__name__
    key = f"replaceable.{name}"

    def callee(part: Any) -> Any:
        return numba.typeof(getattr(part.instance_class, name))

    def resolve(typing: Any, part: Any, arguments: Any, keywords: Any) -> Any:
        return callee(part).get_call_type(typing.context, (part, *arguments), keywords).as_method()

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        plain = signature.return_type(*signature.args)
        return context.get_function(callee(plain.args[0]), plain)(builder, values)

    members = {"key": types.BaseNamedTuple, f"resolve_{name}": bound_function(key)(resolve)}
    infer_getattr(type(key, (AttributeTemplate,), members))
    lower_builtin(key, types.BaseNamedTuple, types.VarArg(types.Any))(generate)
    return function


class _Helper:
    """A function under `@helper`, which is compiled when a kernel first needs it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.__wrapped__ = function

    def __call__(self, *arguments: Any) -> Any:
        return self.__wrapped__(*arguments)

    @cached_property
    def compiled(self) -> Any:
        dispatcher = numba.njit(no_cpython_wrapper=True, **_options(self.__wrapped__))(
            self.__wrapped__
        )
        # With fixed types, Numba does not compile it anew for each constant that it is passed.
        if (arguments := argument_types(self.__wrapped__)) is not None:
            dispatcher.compile(arguments)
            dispatcher.disable_compile()
        return dispatcher


class Kernel:
    """A function under `@kernel`, which is loaded from the cache or compiled on first use."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.name = f"{function.__module__}.{function.__qualname__}"
        self._function = function
        self._qualified_name = function.__qualname__
        self._compiled: Any = None
        self._ready: Any = None
        update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        return (self._ready or self.load_in_order())(*arguments)

    def __get__(self, instance: object, _: object = None) -> Any:
        return self if instance is None else partial(self, instance)

    def load_in_order(self) -> Any:
        """What to call, once every kernel that was defined earlier is loaded too.

        A kernel's code holds copies of its callees, each optimised a little differently, and the
        first copy to be loaded serves all. A fixed order keeps results the same to the last bit.
        """
        for each in KERNELS[: KERNELS.index(self) + 1]:
            each._ready = each._ready or each._entry_point()
        return self._ready

    def _entry_point(self) -> Any:
        """Numba takes microseconds to check a named tuple's types, so a kernel that takes one
        trusts its caller for types as it does for bounds: they are checked in the same runs."""
        takes_tuple = any(isinstance(each, types.BaseNamedTuple) for each in self._arguments)
        if numba.config.BOUNDSCHECK or not takes_tuple:
            return self.compiled
        return self.compiled.get_overload(self._arguments)

    @property
    def is_loaded(self) -> bool:
        return self._compiled is not None

    @property
    def can_be_cached(self) -> bool:
        return self._cache_folder is not None

    @property
    def is_cached(self) -> bool:
        folder = self._cache_folder
        return folder is not None and CacheFiles(folder, self._cache_name).is_intact

    @property
    def compiled(self) -> Any:
        """Numba's dispatcher, loaded from the cache or else compiled now."""
        with global_compiler_lock:
            if self._compiled is None:
                dispatcher = self._load_or_compile()
                dispatcher.disable_compile()
                self._compiled = dispatcher
        return self._compiled

    @cached_property
    def _arguments(self) -> tuple[Any, ...]:
        arguments = argument_types(self._function)
        assert arguments is not None, f"{self.name} is a kernel, so it cannot take Any"
        return arguments

    @cached_property
    def _cache_name(self) -> str:
        return f"{self._qualified_name}_{cache_key(self._function)}"

    @cached_property
    def _caching_dispatcher(self) -> Any:
        """None if no cache folder is writable."""
        self._function.__qualname__ = self._cache_name  # Numba names the cache's files by this.
        try:
            return numba.njit(cache=True, nogil=True, **_options(self._function))(self._function)
        except RuntimeError:
            return None

    @property
    def _cache_folder(self) -> Path | None:
        dispatcher = self._caching_dispatcher
        return None if dispatcher is None else Path(dispatcher.stats.cache_path)

    def _load_or_compile(self) -> Any:
        if folder := self._cache_folder:
            # It fails on a full disk, say.
            with contextlib.suppress(OSError), self._one_process_at_a_time(folder):
                return self._through_the_cache(CacheFiles(folder, self._cache_name))
        dispatcher = numba.njit(nogil=True, **_options(self._function))(self._function)
        dispatcher.compile(self._arguments)
        return dispatcher

    def _through_the_cache(self, files: CacheFiles) -> Any:
        if not files.is_intact:
            if files.look_complete:
                log.warning("discarding the damaged Numba cache of %s", self.name)
            files.discard()
        dispatcher = self._caching_dispatcher
        dispatcher.compile(self._arguments)
        if dispatcher.stats.cache_misses:
            files.seal()
        return dispatcher

    @contextlib.contextmanager
    def _one_process_at_a_time(self, folder: Path) -> Iterator[None]:
        """A process that needs a kernel that another is compiling waits, and then loads it."""
        lock = os.open(folder / f"{self.name}.lock", os.O_RDONLY | os.O_CREAT, 0o666)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield
        finally:
            os.close(lock)


@typeof_impl.register(_Helper)  # type: ignore[untyped-decorator]
@typeof_impl.register(Kernel)  # type: ignore[untyped-decorator]
def _type_of_callee(callee: Kernel | _Helper, _: Any) -> Any:
    """Numba asks this on meeting a call in the function that it is compiling."""
    return types.Dispatcher(callee.compiled)
