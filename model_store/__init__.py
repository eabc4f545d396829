"""Immutable, versioned model bundles, and a pointer to the active one of each kind."""

from model_store.store import ModelStore, VersionInfo

__all__ = ["ModelStore", "VersionInfo"]
