"""Keeping compiled programs on disk, so that a later process need not trace or compile them.

JAX's own cache knows a program by its text, and so traces and lowers it in every process, which is
a third of a small fit. Here a program that is all svmc's is known by its function, the form of its
arguments and svmc's source. One with a user's code in it is known by its contents.
"""

import hashlib
import io
import logging
import os
import pickle
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from pkgutil import resolve_name
from types import FunctionType
from typing import Any

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.stages import Compiled, Lowered
from jaxlib.xla_client import get_topology_for_devices
from platformdirs import user_cache_path

from svmc.files import atomic

log = logging.getLogger("svmc")
LIBRARIES = ("blackjax", "jax", "jaxlib", "numpy", "optax", "scipy")  # whose code is traced
KNOWN_PACKAGES = ("svmc", "builtins", "functools", *LIBRARIES)


@contextmanager
def _may_fail(step: str) -> Iterator[None]:
    """A failure of the cache costs only a compilation, and so goes to the debug log."""
    try:
        yield
    except Exception as error:
        log.debug("The cache of compiled programs could not %s: %r", step, error)


class _Namer(pickle.Pickler):
    """It writes functions and classes as their names, and refuses any that a name leaves open."""

    def persistent_id(self, value: Any) -> str | None:
        if not isinstance(value, type | FunctionType):
            return None
        name = f"{value.__module__}:{value.__qualname__}"
        if value.__module__.partition(".")[0] in KNOWN_PACKAGES:
            named = resolve_name(name)
            if value is getattr(named, "function", named):  # which `compiled` may have wrapped
                return name
        raise pickle.PicklingError(f"{name} may mean something else in another process.")


def identity(value: Any) -> bytes | None:
    """What tells a value from others in any process. It has none if a user's code is in it."""
    with io.BytesIO() as written, _may_fail("name a program"):
        namer = _Namer(written)
        namer.fast = True  # writes equal values alike, whether or not they are one object
        namer.dump(value)
        return written.getvalue()
    return None


def contents(program: Lowered, without: str) -> bytes | None:
    """Its text and its constants, which later versions of JAX keep out of the text."""
    with suppress(AttributeError, TypeError):  # JAX has no public way to the constants
        constants = b"".join(np.asarray(x).tobytes() for x in program._lowering.const_args)
        return f"{program.as_text()} {program.out_tree}".replace(without, "").encode() + constants
    return None


def _digest(*pieces: bytes) -> str:
    return hashlib.sha256(b"\0".join(pieces)).hexdigest()[:32]


@cache
def _installation() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    return _digest(*sources, *(version(name).encode() for name in LIBRARIES))


def _circumstances() -> bytes:
    """All else that decides what XLA makes of a program: settings, and the kind of processor."""
    settings = {name: x for name, x in jax.config.values.items() if "cache" not in name}
    devices = jax.devices(getattr(jax.default_device.value, "platform", None))
    machine = devices[0].client.platform_version, get_topology_for_devices(devices).fingerprint()
    return repr((sorted(settings.items()), os.getenv("XLA_FLAGS"), machine)).encode()


def entry(program: bytes | None) -> Path | None:
    """The file for a program that is known by these bytes, unless the cache is turned off."""
    if program is None or not jax.config.values["jax_enable_compilation_cache"]:
        return None
    folder = Path(jax.config.values["jax_compilation_cache_dir"] or user_cache_path("svmc"))
    return folder / f"svmc-{_installation()}" / _digest(program, _circumstances())


@cache
def _set_up_lapack() -> None:
    """jaxlib does so when it first lowers a call to it. A loaded program would else crash there."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1, dtype="f4"))


def load(path: Path, in_tree: Any) -> Compiled | None:
    """A file that is absent or damaged gives nothing, and is then written anew."""
    with _may_fail(f"load {path}"):
        serialized, out_tree, platform, ids = pickle.loads(path.read_bytes())
        devices = [device for device in jax.devices(platform) if device.id in ids]
        _set_up_lapack()
        return deserialize_and_load(serialized, in_tree, out_tree, platform, devices)
    return None


def save(path: Path, program: Compiled) -> None:
    """A program that calls back into Python cannot be kept, nor any in a read-only folder."""
    with _may_fail(f"save {path}"):
        serialized, _, out_tree = serialize(program)
        devices = program.runtime_executable().local_devices()  # type: ignore[union-attr]
        with atomic(path) as file:
            pickle.dump((serialized, out_tree, devices[0].platform, [d.id for d in devices]), file)
