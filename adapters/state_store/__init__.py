"""The state directory: what the daemon must not forget, and its recent cycles."""

from gridhelm.adapters.state_store.archive import Archive, Cycle, has_cycles
from gridhelm.adapters.state_store.directory import default_state_dir, lock_directory
from gridhelm.adapters.state_store.store import StateStore

__all__ = ["Archive", "Cycle", "StateStore", "default_state_dir", "has_cycles", "lock_directory"]
