"""Worker processes that run one plain-Python function, as it is in the calling process.

Pickles pass only through the pipes between a worker and its parent, never through a file.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from hmjax.files import is_users

# -P keeps the working folder off the path, and the parent's folders come last, so that no file of
# the user's stands in for a library. Ctrl-C is for the parent, which saves its state.
PROGRAM = f"""
import signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
sys.path += sys.argv[1:]
import {__name__} as workers
workers.serve()
"""


class Workers:
    """They end when this object is dropped, or its process ends in whatever way."""

    def __init__(self, function: Callable[..., Any], count: int) -> None:
        content = _with_users_modules(function)
        self._stack = contextlib.ExitStack()
        weakref.finalize(self, self._stack.close)
        self._idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._processes = [self._stack.enter_context(_started()) for _ in range(count)]
        for process in self._processes:
            _send(process, content)
            self._idle.put(process)

    def ask_each(self, arguments: tuple[Any, ...]) -> list[Any]:
        """Every worker's result for the same arguments."""
        for process in self._processes:
            _send(process, pickle.dumps(arguments))
        return [pickle.load(process.stdout) for process in self._processes]

    def map(self, calls: list[tuple[Any, ...]]) -> list[Any]:
        with ThreadPoolExecutor(len(self._processes)) as threads:
            return list(threads.map(self._ask, calls))

    def _ask(self, arguments: tuple[Any, ...]) -> Any:
        process = self._idle.get()
        try:
            _send(process, pickle.dumps(arguments))
            return pickle.load(process.stdout)
        finally:
            self._idle.put(process)


@contextlib.contextmanager
def _started() -> Iterator[Any]:
    process = subprocess.Popen(
        [sys.executable, "-P", "-c", PROGRAM, *filter(None, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,  # a call that fails there is repeated here, with its message
        env=os.environ | {"JAX_PLATFORMS": "cpu"},  # or each would claim most of a GPU's memory
    )
    try:
        yield process
    finally:
        with contextlib.suppress(OSError), process:
            process.kill()


def _send(process: Any, content: bytes) -> None:
    pickle.dump(content, process.stdin)
    process.stdin.flush()


def _with_users_modules(function: Callable[..., Any]) -> bytes:
    """Pickled with their present contents: importing them anew would lose what a script has set."""
    import cloudpickle

    already = cloudpickle.list_registry_pickle_by_value()
    with contextlib.ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            own = getattr(module, "__dict__", {})
            named = own.get("__name__") == name and name not in already
            if named and str(own.get("__file__")).endswith(".py") and is_users(own["__file__"]):
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return bytes(cloudpickle.dumps(function))


def serve() -> None:
    """Answer calls until the parent's pipe closes, which ends even a call in progress."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a model may print
    messages: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                messages.put(pickle.load(sys.stdin.buffer))
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    try:
        function = pickle.loads(messages.get())
        while True:
            pickle.dump(function(*pickle.loads(messages.get())), answers)
            answers.flush()
    finally:
        os._exit(1)
