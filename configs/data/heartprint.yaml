_target_: psrnet.datasets.heartprint.Heartprint
root: null  # default: heartprint under $PSRNET_DATA, else under your data directory
lead: null  # default: I
probe_session: Session-2  # or 3R, 3L
