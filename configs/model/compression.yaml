# For enrolment from seconds of ECG. compression_paper is the published setting.
_target_: psrnet.models.compression.Compression
context: 8
depth: 2
alphabet: 9
alpha: null           # null: the paper's rule
edges: record         # or person: a probe is quantised with each candidate's edges
low_pass_hz: 12
rate_hz: 250
