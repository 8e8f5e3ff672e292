# PTB Diagnostic ECG: 290 people, 15 leads. The database of Chan et al. (2023).
_target_: psrnet.datasets.ptb.PTB
root: null  # default: ptbdb under $PSRNET_DATA, else under your data directory
lead: null  # default: I
