# PTB-XL: about 18,900 people, 12 leads, 10 s.
_target_: psrnet.datasets.ptbxl.PTBXL
root: null  # default: ptbxl under $PSRNET_DATA, else under your data directory
lead: null  # default: I
