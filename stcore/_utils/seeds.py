"""From a user's seed to the key of the engine's random streams."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stcore._utils.errors import InputError

Seed = int | np.random.SeedSequence | np.random.Generator | None
Key = NDArray[np.uint32]


def seed_sequence(seed: Any) -> np.random.SeedSequence:
    """A Generator is advanced; None takes fresh entropy; a SeedSequence is left as it is."""
    if isinstance(seed, np.random.SeedSequence):
        return seed
    if isinstance(seed, np.random.Generator):
        return np.random.SeedSequence(int.from_bytes(seed.bytes(32), "little"), pool_size=8)
    if seed is None or (isinstance(seed, int | np.integer) and not isinstance(seed, bool) and seed >= 0):
        return np.random.SeedSequence(None if seed is None else int(seed))
    raise InputError(f"seed must be an int of at least 0, a SeedSequence or a Generator, not {seed!r}.")


def stream_key(seed: Seed) -> Key:
    """Eight words that, with a replicate and a block number, name a random stream."""
    return seed_sequence(seed).generate_state(8).astype(np.uint32)


def child_seed(parent: np.random.SeedSequence, purpose: str, number: int = 0) -> np.random.SeedSequence:
    """An independent seed for a named purpose. Unlike `spawn`, it does not depend on earlier calls."""
    spawn_key = (*parent.spawn_key, *purpose.encode(), number)
    return np.random.SeedSequence(parent.entropy, spawn_key=spawn_key, pool_size=parent.pool_size)


def seed_record(sequence: np.random.SeedSequence) -> Any:
    """The int that repeats a run or, failing that, the arguments of its SeedSequence."""
    entropy = np.asarray(sequence.entropy, dtype=object).tolist()
    if isinstance(entropy, int) and not sequence.spawn_key and sequence.pool_size == 4:
        return entropy
    return {"entropy": entropy, "spawn_key": list(sequence.spawn_key), "pool_size": sequence.pool_size}


def seed_from_record(record: Any) -> np.random.SeedSequence:
    return np.random.SeedSequence(**record) if isinstance(record, dict) else seed_sequence(record)
