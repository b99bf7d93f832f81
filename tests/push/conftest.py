from copy import copy
from datetime import timedelta
from functools import cache

import pytest

from nornir_monplace.model.plan import Intent
from nornir_monplace.platforms import registry
from nornir_monplace.platforms.change import build_change, build_rollback
from nornir_monplace.tasks import watch
from nornir_monplace.tasks.deploy import push_device, undo_device
from tests.support.watched_pair import WatchedPair


def _memoise(function):
    """Cache `function`, a pure function of a platform, configs, an intent and a
    template directory.
    """
    results = {}

    def call(platform, *arguments, **options):
        *configs, intent, templates = arguments
        if templates or options or platform is not _build_cached_platform(platform.name):
            return function(platform, *arguments, **options)
        key = (platform.name, *configs, intent_json := intent.model_dump_json())
        if key not in results:
            intent = Intent.model_validate_json(intent_json)
            results[key] = function(platform, *configs, intent, None)
        return results[key]

    return call


@cache
def _build_cached_platform(platform_name):
    platform = copy(registry.get_platform(platform_name))
    vars(platform).update(read=cache(platform.read))
    return platform


_MEMOISED = {"build_change": _memoise(build_change), "build_rollback": _memoise(build_rollback)}


@pytest.fixture(autouse=True)
def memoised_platforms(monkeypatch):
    """These tests take devices through the same few states thousands of times."""
    for name in registry.load_platforms():
        monkeypatch.setitem(registry.load_platforms(), name, _build_cached_platform(name))
    for module in (push_device, undo_device):
        for name, function in _MEMOISED.items():
            monkeypatch.setattr(module, name, function)


@pytest.fixture
def watch_clock(clock, monkeypatch):
    """The devices' clock, which the watch's timestamps follow."""
    start = watch._get_current_time()
    monkeypatch.setattr(watch, "_get_current_time", lambda: start + timedelta(seconds=clock.now_s))
    return clock


@pytest.fixture
def pair_of(fleet_of, watch_clock):
    return lambda *kinds, **options: WatchedPair(fleet_of(*kinds, **options), watch_clock)


@pytest.fixture
def pair(pair_of):
    return pair_of("eos", "ios")
