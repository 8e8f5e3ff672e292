_target_: psrnet.datasets.ptbxl.PTBXL
root: null  # default: ptbxl under $PSRNET_DATA, else under your data directory
lead: null  # default: I
