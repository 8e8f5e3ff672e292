# MIT-BIH Arrhythmia: 47 people, half an hour each.
_target_: psrnet.datasets.mitdb.MITBIH
root: null  # default: mitdb under $PSRNET_DATA, else under your data directory
lead: null  # default: MLII
