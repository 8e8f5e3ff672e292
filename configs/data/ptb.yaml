_target_: psrnet.datasets.ptb.PTB
root: null  # default: ptbdb under $PSRNET_DATA, else under your data directory
lead: null  # default: I
