# Chapman-Shaoxing and Ningbo: 12 leads, 500 Hz, 10 s, one record a person.
_target_: psrnet.datasets.chapman.Chapman
root: null  # default: chapman under $PSRNET_DATA, else under your data directory
lead: null  # default: I
