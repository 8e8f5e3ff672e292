# ECG-ID: 90 people, lead I, a few of them on several days.
_target_: psrnet.datasets.ecgid.ECGID
root: null  # default: ecgiddb under $PSRNET_DATA, else under your data directory
lead: null  # default: I
