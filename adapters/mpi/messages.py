"""The messages between a root and its workers. Nobody ever waits inside an MPI call."""

import enum
import pickle
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import runtime

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm, Request


class Tag(enum.IntEnum):
    """What a message is."""

    # From the root.
    SETUP = enum.auto()  # how to call the objective from now on
    WORK = enum.auto()
    CALLS = enum.auto()  # work that is not an array of numbers
    OPEN = enum.auto()  # single tasks follow, until the next CANCEL
    TASK = enum.auto()
    CANCEL = enum.auto()  # drop all work received so far
    STOP = enum.auto()  # the same, and leave. Carries whether the root failed
    # From a worker.
    READY = enum.auto()  # answers a SETUP, with what went wrong if anything did
    VALUES = enum.auto()
    OBJECT = enum.auto()
    OUTCOME = enum.auto()  # answers a TASK
    RAISE = enum.auto()  # an interrupt, or a fault of the worker itself
    GONE = enum.auto()


class Message(NamedTuple):
    """What came from another rank, as bytes."""

    source: int
    tag: int
    data: NDArray[np.uint8]

    def unpickle(self) -> Any:
        return pickle.loads(self.data.tobytes())


class Channel:
    """One rank's way to send and receive on a communicator that nobody else uses."""

    def __init__(self, comm: "Intracomm") -> None:
        self.size = comm.size
        self._comm = comm
        self._sending: list[Request] = []
        self._status = runtime.mpi().Status()

    def send(self, rank: int, tag: Tag, data: NDArray[Any]) -> "Request":
        request = self._comm.Isend(data.view(np.uint8), rank, tag)
        self._sending.append(request)
        if len(self._sending) > 4 * self.size:  # seldom enough to cost little for each message
            self.all_sent()
        return request

    def send_object(self, rank: int, tag: Tag, value: object) -> "Request":
        return self.send(rank, tag, _pickled(value))

    def tell_workers(self, tag: Tag, value: object = None) -> None:
        data = _pickled(value)
        for worker in range(1, self.size):
            self.send(worker, tag, data)

    def all_sent(self) -> bool:
        self._sending = [request for request in self._sending if not request.Test()]
        return not self._sending

    def receive(self) -> Message | None:
        """A message that has arrived, if any."""
        status = self._status
        # A first probe can miss what has arrived, since it is what makes MPI look.
        found = self._comm.Improbe(status=status) or self._comm.Improbe(status=status)
        if not found:
            return None
        data = np.empty(status.Get_count(), np.uint8)
        runtime.finish(found.Irecv(data))
        return Message(status.Get_source(), status.Get_tag(), data)

    def answer(self) -> Message | None:
        """On the root: `receive`, but what a worker asks to have raised is raised."""
        message = self.receive()
        if message is not None and message.tag == Tag.RAISE:
            raise message.unpickle()
        return message

    def close(self) -> None:
        runtime.wait_for(self.all_sent)
        self._comm.Free()


def _pickled(value: object) -> NDArray[np.uint8]:
    return np.frombuffer(pickle.dumps(value, pickle.HIGHEST_PROTOCOL), np.uint8)
