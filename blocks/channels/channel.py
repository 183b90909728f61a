"""What all matrix channels share, and the channel that is given as a matrix."""

from beambits.blocks.contract.linear import Linear
from beambits.core.arrays import Matrix
from beambits.core.errors import InputError
from beambits.core.parameters import ComplexMatrix, param


class Channel(Linear):
    """y = H · x, with an H of shape (rx antennas, tx antennas) that holds for a frame."""

    _drawn: tuple[int, int] | None = None

    def realization(self, seed: int, frame: int) -> Matrix:
        """H in one frame of a run."""
        raise NotImplementedError

    @property
    def h(self) -> Matrix:
        """H in the current frame."""
        if self._matrix is None:
            raise InputError(f"{self.name!r} has no channel before its first frame")
        return self._matrix

    def start(self) -> None:
        if self._drawn != self.frame[:2]:
            self._matrix, self._drawn = self.realization(*self.frame[:2]), self.frame[:2]

    def _prepare(self) -> None:
        self._drawn = None
        self.start()

    def _coherence(self) -> int:
        """Frames over which the channel stays alike. Confidence intervals group them."""
        return 1

    @staticmethod
    def _expect(antennas: int, width: int) -> None:
        if antennas != width:
            raise InputError(f"width mismatch: the channel has {antennas} transmit antennas but {width} feed it")


class MatrixChannel(Channel, type="matrix_channel"):
    """The same channel matrix in every frame.

    >>> MatrixChannel(matrix=[[1, 1j]])([[1], [1]])
    array([[1.+1.j]], dtype=complex64)
    """

    matrix: ComplexMatrix = param(..., "H, (rx antennas, tx antennas)")

    def shape(self, width: int) -> tuple[int, ...]:
        self._expect(self.matrix.shape[1], width)
        return (len(self.matrix),)

    def realization(self, seed: int, frame: int) -> Matrix:  # noqa: ARG002
        return self.matrix.copy()
