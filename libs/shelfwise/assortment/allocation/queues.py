"""A priority queue of whole numbers for compiled loops, which compiles far faster than `heapq` or a sort.

A queue is an array of zeros, (capacity + 1, 2). Its first cell holds its length, and the other rows are a binary heap
of keys and numbers. Of equal keys, the lower number comes first.
"""

from shelfwise.arrays import FloatArray
from shelfwise.assortment.allocation.kernels import helper


@helper()
def length(queue: FloatArray) -> int:
    return int(queue[0, 0])


@helper()
def _precedes(key: float, number: float, other_key: float, other_number: float) -> bool:
    return key < other_key or (key == other_key and number < other_number)


@helper()
def push(queue: FloatArray, key: float, number: int) -> None:
    queue[0, 0] += 1
    at = length(queue)
    while at > 1 and _precedes(key, float(number), queue[at // 2, 0], queue[at // 2, 1]):
        queue[at, 0], queue[at, 1] = queue[at // 2, 0], queue[at // 2, 1]
        at //= 2
    queue[at, 0], queue[at, 1] = key, number


@helper()
def pop(queue: FloatArray) -> int:
    """Remove and return the number with the lowest key."""
    last = length(queue)
    first, key, number = queue[1, 1], queue[last, 0], queue[last, 1]
    queue[0, 0] -= 1
    at = 1
    while 2 * at < last:
        child = 2 * at
        if child + 1 < last:
            child += _precedes(queue[child + 1, 0], queue[child + 1, 1], queue[child, 0], queue[child, 1])
        if _precedes(key, number, queue[child, 0], queue[child, 1]):
            break
        queue[at, 0], queue[at, 1] = queue[child, 0], queue[child, 1]
        at = child
    queue[at, 0], queue[at, 1] = key, number
    return int(first)
