# The waveform and its first three derivatives.
_target_: psrnet.beats.views.traces.Traces
kind: derivatives  # or waveform, slope, delays
