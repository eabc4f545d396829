"""Which release of journeyscore this is."""

from journeyscore.release import RELEASE

__all__ = ["RELEASE"]
