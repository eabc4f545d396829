"""The paper's algorithms as printed: slow, and used only to check the served forms."""
