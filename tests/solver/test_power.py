import math
from dataclasses import dataclass

import pytest

from beambits import InputError, PowerModel, load
from beambits.solver import BasePowerModel, ComponentPower, register_power_model
from beambits.solver.power import End, power_model
from beambits.solver.power.registry import power_section


@register_power_model("per-bit")
@dataclass(frozen=True, kw_only=True)
class PerBit(BasePowerModel):
    price: float = 0.5

    def converter_watts(self, _side, bits):
        return self.price * bits

    def circuit_watts(self, end):
        return end.antennas

    def amplifier_watts(self, radiated):
        return 2 * radiated


@pytest.mark.parametrize(
    ("architecture", "chains", "shifters", "splitters"),
    [("fully-connected", 3, 36, 3 + 12), ("sub-connected", 3, 12, 3), ("analog", 1, 12, 1), ("digital", 12, 0, 0)],
)
def test_each_architecture_is_charged_for_what_it_has(architecture, chains, shifters, splitters):
    tx, rx = End("tx", architecture, 12, chains), End("rx", architecture, 12, chains)
    assert PowerModel().fixed(tx) == pytest.approx(1 + 10 + 1.2 + 0.01 * shifters)
    assert PowerModel().fixed(rx) == pytest.approx(10 + 1.2 + 0.01 * shifters)
    network = 0.023 * shifters + 0.0195 * splitters
    parts = ComponentPower(bandwidth=1e9)
    assert parts.drawn(rx, [3] * chains) == pytest.approx(12 * 0.025 + network + chains * (0.043 + 2 * 0.003952))
    assert parts.drawn(tx, [3] * chains) == pytest.approx(1 / 0.4 + 12 * 0.06 + network + chains * (0.043 + 0.26))


def test_ideal_is_charged_as_12_bits_unless_told_otherwise():
    assert [PowerModel().converter("rx", bits) for bits in (0, 3, math.inf)] == pytest.approx([0, 0.8, 409.6])
    assert PowerModel(ideal_bits=5).converter("tx", math.inf) == pytest.approx(3.2)
    assert PowerModel(ideal_bits=0).converter("tx", math.inf) == 0


def test_radiated_power_and_a_measured_draw_are_charged():
    end, model = End("tx", "digital", 2, 2), PowerModel(radiated=3)
    assert model.fixed(end, radiated=100) == pytest.approx(10.2 + 300)
    assert model.fixed(end, radiated=100, amplifiers=7) == pytest.approx(10.2 + 7)
    assert PowerModel(radiated=3, transmit_power=0.1).fixed(end) == pytest.approx(10.2 + 0.3)


def test_each_user_has_a_radio_of_their_own():
    assert PowerModel().fixed(End("tx", "digital", 4, 4, separate=True)) == pytest.approx(4 * (1 + 10 + 0.1))


def test_a_registered_model_goes_to_a_section_and_back():
    model = power_model({"model": "Per_Bit", "price": 2})
    assert model.drawn(End("tx", "digital", 3, 3), [1, 0, math.inf]) == 3 + 2 + 2 * 13
    assert power_section(model)["model"] == "per-bit"
    assert power_model(power_section(model)) == model


@pytest.mark.parametrize(
    ("section", "words", "key"),
    [
        ({"model": "component"}, "did you mean 'components'", "model"),
        ({"lna": 1}, "unknown power term 'lna'", "lna"),
        ({"model": "components", "amplifier_efficiency": 27}, "less than or equal to 1", "amplifier_efficiency"),
        ({"model": "per-bit", "price": "dear"}, "valid number", "price"),
    ],
)
def test_a_bad_section_is_refused_by_its_key(section, words, key):
    with pytest.raises(InputError, match=words) as caught:
        power_model(section)
    assert caught.value.key == (key,)


def test_a_subclass_that_redefines_a_released_method_is_still_heard():
    class Quadratic(PowerModel):
        def receiver(self, antennas, shifters, bits=()):
            return antennas + shifters + sum(b * b for b in bits)

    assert Quadratic().drawn(End("rx", "fully-connected", 5, 2), [3, 4]) == 5 + 10 + 25


def test_a_subclass_with_the_released_form_of_by_end_still_works():
    class Cooled(PowerModel):
        def by_end(self, design):
            tx, rx = super().by_end(design)
            return tx + 5, rx

    plain, cooled = (load("link", {"power.model": model}, solver="omp").step() for model in (PowerModel(), Cooled()))
    assert cooled.power == pytest.approx(plain.power + 5)
    assert Cooled().total(cooled.design) == pytest.approx(cooled.power)
