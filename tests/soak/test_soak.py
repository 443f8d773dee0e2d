"""Runs one shuffled deck of the soak's operations. `make soak-work` runs many."""

import pkgutil

import pytest

from counterfoil_service.integrity.verify.findings import Damage
from tests.soak import damage, work
from tests.soak.catalogue import DECK, FEATURES
from tests.soak.play import soak
from tests.soak.site import open_site


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_legal_work_opens_no_incident_and_every_kind_of_damage_does(postgres, database, tmp_path):
    with open_site(tmp_path, database, postgres.create_database()) as site:
        soak(site, len(DECK), seed=1)


def test_every_module_of_work_is_listed():
    modules = pkgutil.iter_modules(work.__path__, f"{work.__name__}.")
    assert {module.name for module in modules} == {feature.__name__ for feature in FEATURES}


def test_every_kind_of_damage_is_planted():
    assert {*damage.IN_ONE_LEDGER, *damage.IN_THE_DATABASE, *damage.BY_VERIFY_ALONE} == set(Damage)
