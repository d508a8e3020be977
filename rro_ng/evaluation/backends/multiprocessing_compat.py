"""What `multiprocessing` hands down to its own children, and objectives rely on in ours."""

import importlib.machinery
import io
import multiprocessing
import os
import pickle
import sys
import types
from multiprocessing import resource_tracker
from typing import Any


def tracker_descriptor() -> int | None:
    """The pipe to the process that tracks shared memory, if there may be any.

    A worker without it would start its own, which destroys the user's blocks when the worker ends.
    """
    return resource_tracker.getfd() if "multiprocessing.shared_memory" in sys.modules else None


def dump(objective: object) -> bytes:
    """Pickle this process's settings, and the objective with what it uses of the user's script."""
    import cloudpickle

    script = sys.modules["__main__"]
    used: dict[str, Any] = {}

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        """Notes the script's functions and classes that it meets."""

        def reducer_override(self, item: Any) -> Any:
            name = item.__name__ if isinstance(item, type | types.FunctionType) else None
            if name is not None and vars(script).get(name) is item:
                used[name] = item
            return super().reducer_override(item)

    settings = {
        # Without the key, a worker could not use the proxies of the user's `Manager`.
        "key": bytes(multiprocessing.current_process().authkey),
        "start_method": multiprocessing.get_start_method(allow_none=True),
        "file": getattr(script, "__file__", None),
        "module": getattr(getattr(script, "__spec__", None), "name", None),
    }
    stream = io.BytesIO()
    pickle.dump(settings, stream)
    pickler = Pickler(stream)
    pickler.dump((objective, used))  # `used` is whole by the time that its turn comes
    return stream.getvalue()


def load(stream: Any, tracker: int | None) -> Any:
    """In a fresh worker: take over the settings from `dump`, and give the objective.

    A `multiprocessing.Pool` sends a script's function by its name in `__main__`, and a spawned
    child imports that module's file. So the worker gets a `__main__` that stands for the script.
    """
    settings = pickle.load(stream)
    process = multiprocessing.current_process()
    process.authkey = settings["key"]
    process.name = f"RavenWorker-{os.getpid()}"
    if settings["start_method"] in multiprocessing.get_all_start_methods():
        multiprocessing.set_start_method(settings["start_method"], force=True)
    if tracker is not None:
        # The standard library's own way, in multiprocessing.spawn, has no public name.
        resource_tracker._resource_tracker._fd = tracker  # type: ignore[attr-defined]

    script = types.ModuleType("__main__")
    if settings["file"] is not None:
        script.__file__ = settings["file"]
    if settings["module"] is not None:
        script.__spec__ = importlib.machinery.ModuleSpec(settings["module"], None)
    sys.modules["__main__"] = sys.modules["__mp_main__"] = script
    objective, used = pickle.load(stream)
    vars(script).update(used)
    return objective
