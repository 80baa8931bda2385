import importlib
from pkgutil import resolve_name


def test_each_ablation_replaces_a_name_that_exists_and_puts_it_back():
    ablations = importlib.import_module("ablations")
    for name, (target, value) in ablations.ABLATIONS.items():
        before = resolve_name(f"pygrfdens.{target}")
        with ablations.ablated(name):
            assert resolve_name(f"pygrfdens.{target}") is value is not before
        assert resolve_name(f"pygrfdens.{target}") is before
