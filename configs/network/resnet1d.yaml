# A one-dimensional ResNet, for model=cnn1d or another waveform view.
_target_: psrnet.nets.resnet1d.ResNet1d
width: 32          # channels of the first stage; each further one has twice as many
blocks: [2, 2, 2]  # residual blocks in each stage
dimensions: 96
