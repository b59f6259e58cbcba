"""The sampling design, and the one variance routine."""
