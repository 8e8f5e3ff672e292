# New virtual people at every step, each on two days and on a simulated device. It needs loss=contrastive.
_target_: psrnet.training.samplers.VirtualPairs
people: 12800          # in an epoch
axis_turn: 0.15        # of the heart between the two days, in radians; it needs twelve-lead training data
hand_held: [cinc2017]  # databases whose beats are turned upright first
