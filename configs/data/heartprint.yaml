# Heartprint: 199 people's thumbs, on visits up to ten years apart.
_target_: psrnet.datasets.heartprint.Heartprint
root: null  # default: heartprint under $PSRNET_DATA, else under your data directory
lead: null  # default: I
probe_session: Session-2  # or 3R, 3L; [2,3L] gives three days, for protocol.enrol_days
