# The phase-space portrait of psr.delay_ms, psr.grid and psr.mode.
_target_: psrnet.beats.views.portrait.Portrait
delay_ms: ${psr.delay_ms}  # set it as psr.delay_ms
grid: ${psr.grid}          # set it as psr.grid
mode: ${psr.mode}          # set it as psr.mode
