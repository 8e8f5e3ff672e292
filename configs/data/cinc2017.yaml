# PhysioNet/CinC Challenge 2017: one hand-held lead, 300 Hz. Each recording counts as a person.
_target_: psrnet.datasets.cinc2017.CinC2017
root: null  # default: cinc2017 under $PSRNET_DATA, else under your data directory
lead: null  # default: I
