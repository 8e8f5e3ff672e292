# The standard beat at 64 times, densest in the QRS complex.
_target_: psrnet.beats.views.traces.Traces
kind: waveform  # or slope, derivatives, delays: further channels
