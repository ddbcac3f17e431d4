"""What LabVIEW's two formats, LVM and TDMS, have in common."""

from transmitter_sim.recordings.contents import Rate

CHANGING_STEP = "the step changes between segments, so no one rate fits; give --sample-rate"


def marked_if_default(rate: Rate | None) -> Rate | None:
    """LabVIEW writes a step of 1 s for values that came with no timing."""
    return rate._replace(is_placeholder=True) if rate and rate.hz == 1 else rate
