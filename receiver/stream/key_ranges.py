"""A set of window keys in bounded memory."""

from bisect import bisect_left, bisect_right


class KeyRanges:
    """A set of window keys, kept as ranges.

    Past `most` ranges, it forgets the one that lies farthest from the latest change.
    """

    __slots__ = ("edges",)

    def __init__(self) -> None:
        self.edges: list[int] = []  # Ascending: a range's first key, one past its last, and so on

    def __contains__(self, key: int) -> bool:
        return bisect_right(self.edges, key) % 2 == 1

    def add(self, keys: range, most: int) -> int:
        """Returns how many of them are new."""
        low = bisect_left(self.edges, keys.start)
        high = bisect_right(self.edges, keys.stop)
        cuts = [keys.start, *self.edges[low:high], keys.stop]
        outside = range(low % 2, len(cuts) - 1, 2)
        new = sum(cuts[index + 1] - cuts[index] for index in outside)
        opening = [] if low % 2 else [keys.start]
        closing = [] if high % 2 else [keys.stop]
        self.edges[low:high] = opening + closing
        self._trim(keys.start, most)
        return new

    def take(self, key: int, most: int) -> bool:
        """Remove a key. Returns whether it was there."""
        if key not in self:
            return False
        low = bisect_left(self.edges, key)
        high = bisect_right(self.edges, key + 1)
        closing = [key] if low % 2 else []
        opening = [key + 1] if high % 2 else []
        self.edges[low:high] = closing + opening
        self._trim(key, most)
        return True

    def _trim(self, near: int, most: int) -> None:
        edges = self.edges
        while len(edges) > 2 * most:
            if near - edges[1] > edges[-2] - near:
                del edges[:2]
            else:
                del edges[-2:]
