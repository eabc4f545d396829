"""Which release of journeyscore this is."""

from importlib.metadata import PackageNotFoundError, version

try:
    RELEASE = version("journeyscore")
except PackageNotFoundError:
    RELEASE = "0+checkout"
