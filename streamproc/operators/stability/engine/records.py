"""A node as compiled code sees it: one record, whose parts belong to the files that use them."""

from streamproc.kernels import jit

# The kinds, as `nodes` defines them. The last three have sums in place of outputs.
INPUT, FREQUENCY, PICK, PAIR_SUM, TRIANGLE_SUM, PEAK = range(6)
MOVING_SUM, BLOCK_SUM, STEP_PEAK, PHASE, SQUARES, RANGE, WINDOWS = range(6, 13)
OPENING, MODIFIED_MIRRORED, PARABOLIC, HADAMARD_MIRRORED, THEO = range(5)  # of WINDOWS


class Ring(jit.Record):
    """For `rings`. Output k stands at k modulo the capacity."""

    address: int
    capacity: int
    first: int  # the outputs before it are missing or no longer needed, and are not stored
    keep: int  # how far back the node's readers reach
    burst: int  # the most outputs that one turn usually adds


class Turn(jit.Record):
    """For `schedule`."""

    due: int  # the count that the source must reach before the node has work
    batch: int  # how many more inputs make that work worth a turn
    source_stride: int  # the samples between its inputs
    following: int  # the next node in the order of `source_stride`, or 0 after the last


class Terms(jit.Record):
    """For `sums`: the fields of `Squares` and `Range`."""

    order: int
    centre: float
    slope_gain: float
    troughs: int
    place: int  # where its sums start in the state's array of them


class Parts(jit.Record):
    """For `parts`."""

    address: int
    length: int  # of each part, in terms
    closed: int  # how many are complete
    boundary: int  # the term that starts the next


class Moving(jit.Record):
    """What a `MovingSum` carries from turn to turn."""

    prefix: float  # the sum of the inputs so far in the newest block
    has_suffixes: int  # whether the ring holds those of the block before


class Blocks(jit.Record):
    """The field of `BlockSum`, and what it carries."""

    times: int
    taken: int  # inputs so far
    rising: float  # this block's sum so far, under rising weights if `times` is 2
    falling: float  # the last block's rising sum, plus this one's under falling weights


class Window(jit.Record):
    """For `windows`: the fields of `Windows`, and how far it has looked for gaps."""

    form: int
    block: int
    is_exact: int
    is_frequency: int
    scanned: int
    clean: int  # the inputs from this one to `scanned` are all there


class Fusion(jit.Record):
    """For `fusion`."""

    squares: int  # on a TriangleSum: the Squares whose terms it sums on its way, or 0
    is_fused: int  # on that Squares: 1


class Prefetch(jit.Record):
    """For `prefetch`."""

    for_node: int  # the node whose oldest inputs this one fetches, or 0
    for_input: int  # or else which part of the next samples it fetches, from 1; or 0
    address: int  # what it will fetch next, or 0


class NodeRecord(jit.Record):
    count: int  # its outputs or terms so far
    kind: int
    source: int
    factor: int
    span: int
    turn: Turn
    ring: Ring
    lag: int
    sampled: int
    sign: float
    spans_gaps: int
    phase: float  # where the steps of a StepPeak or a Phase have led so far
    fusion: Fusion
    prefetch: Prefetch
    terms: Terms
    parts: Parts
    moving: Moving
    blocks: Blocks
    window: Window


NODE = jit.dtype_of(NodeRecord)


@jit.inline
def has_sums(node: NodeRecord) -> bool:
    return node.kind >= SQUARES


@jit.inline
def complete(node: NodeRecord, inputs: int) -> int:
    """How many outputs so many inputs complete."""
    return max(0, (inputs - node.span) // node.factor + 1)


@jit.inline
def next_due(node: NodeRecord) -> int:
    """The count that the source must reach before the node has more work."""
    if node.kind == BLOCK_SUM:
        return node.blocks.taken + 1
    return node.factor * node.count + node.span
