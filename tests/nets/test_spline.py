import torch

from psrnet.nets.spline import PairNetworks


def test_margins_are_those_of_separate_perceptrons():
    torch.manual_seed(0)
    networks, features = PairNetworks(4, 12, 3), torch.randn(5, 12)
    for parameter in networks.parameters():
        torch.nn.init.normal_(parameter)
    margins = networks.margins(features)
    assert networks.pairs.shape == (2, 6)
    for pair, (first, second) in enumerate(networks.pairs.T):
        hidden = (networks.hidden_weight[pair] @ features.T + networks.hidden_bias[pair]).tanh()
        logits = (networks.output_weight[pair] @ hidden + networks.output_bias[pair])[0]
        torch.testing.assert_close(margins[:, first, second], logits)
        torch.testing.assert_close(margins[:, second, first], -logits)
