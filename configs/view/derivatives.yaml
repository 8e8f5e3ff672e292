# The waveform and its first three derivatives.
_target_: psrnet.views.traces.Traces
kind: derivatives  # or waveform, slope, delays
