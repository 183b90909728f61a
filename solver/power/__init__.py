"""Power models: the watts that a link's hardware draws."""

from beambits.solver.power.base import BasePowerModel, End, Side
from beambits.solver.power.components import ComponentPower
from beambits.solver.power.paper import PowerModel
from beambits.solver.power.registry import power_model, register_power_model

__all__ = ["BasePowerModel", "ComponentPower", "End", "PowerModel", "Side", "power_model", "register_power_model"]
