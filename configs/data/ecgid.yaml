_target_: psrnet.datasets.ecgid.ECGID
root: null  # default: ecgiddb under $PSRNET_DATA, else under your data directory
lead: null  # default: I
