"""Here only so that a replication method pickled by 0.2.0 is refused with the reason."""

from skcalib._support.versions import refuse_unstamped

__getattr__ = refuse_unstamped("Jackknife", "Bootstrap", "BalancedRepeated")
