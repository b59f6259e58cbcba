"""Here only so that supplied replicates pickled by 0.2.0 are refused with the reason."""

from skcalib._support.versions import refuse_unstamped

__getattr__ = refuse_unstamped("SuppliedReplicates")
