"""Weights and checkpoints from before class weights belonged to the objective."""

from typing import Any


def rename_weights(model: Any, state: dict[str, Any], *_: Any) -> None:
    """A hook of `load_state_dict`. Fingerprints once lay among the weights, and are now read apart."""
    own = model.state_dict()
    for key in [key for key in state if key not in own]:
        if (name := _name_today(key)) in own:
            state[name] = state.pop(key)[None] if key == "head.weight" else state.pop(key)
        elif key == "learned_from" or (key == "head.bias" and "objective.centres" in own):
            del state[key]


def update_checkpoint(model: Any, checkpoint: dict[str, Any]) -> None:
    """An optimiser knows its parameters by their order, which has changed with their names."""
    stored, own = checkpoint["state_dict"], model.state_dict()
    learning = {name: each for name, each in model.named_parameters() if each.requires_grad}
    before = [name for key in stored if (name := key if key in own else _name_today(key)) in learning]
    for optimizer in checkpoint.get("optimizer_states", ()) if stored.keys() - own.keys() else ():
        if len((group := optimizer["param_groups"][0])["params"]) == len(before) == len(learning):
            group["params"] = [before.index(name) for name in learning]
            for number, state in optimizer["state"].items():
                like = learning[before[number]]
                state |= {key: each[None] for key, each in state.items() if each.dim() == like.dim() - 1 > 0}
    rename_weights(model, stored)


def _name_today(key: str) -> str:
    return "objective.centres" if key == "head.weight" else f"objective.{key}"


def learned_recordings(tensors: dict[str, Any]) -> frozenset[int]:
    """Format versions 1 and 2 keep these fingerprints under another key."""
    return frozenset(
        n
        for key in tensors.keys() & {"learned.recordings", "state.learned_from"}
        for n in tensors[key].tolist()
    )
