"""A DQN policy whose Q is made by several networks. Saved models refer to its subclasses by name."""

from typing import Any, ClassVar

from stable_baselines3.dqn.policies import DQNPolicy, QNetwork


class TowersPolicy(DQNPolicy):
    """SB3's DQN policy, with `towers` as its network. They take one `setting`, under that name."""

    towers: ClassVar[Any]  # of the inputs, the layers and the setting
    setting: ClassVar[str]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        self.own_arguments = {self.setting: kwargs.pop(self.setting, 1.0)}
        super().__init__(*args, **kwargs)

    def make_q_net(self) -> QNetwork:
        """Build the online or the target network."""
        network: Any = super().make_q_net()
        network.q_net = type(self).towers(
            network.features_dim, network.net_arch, self.own_arguments[self.setting]
        )
        return network.to(self.device)

    def set_training_mode(self, mode: bool) -> None:
        """Only note the mode: no layer depends on it, and SB3 asks three times a step."""
        self.training = mode

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return {**super()._get_constructor_parameters(), **self.own_arguments}
