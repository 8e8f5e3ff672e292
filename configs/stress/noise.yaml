# For psrnet evaluate: noise is added to the raw probes. A list of values makes a sweep.
_target_: psrnet.evaluation.stress.Noise
kind: ma      # ma (muscle), em (electrode motion) or bw (baseline wander) of nstdb; or white, mains
snr_db: 12    # the ratio of signal to noise in decibels; null adds no noise
seed: 0       # chooses each probe's noise
mains_hz: 50  # the frequency of stress.kind=mains
root: null    # default: nstdb under $PSRNET_DATA, else under your data directory
