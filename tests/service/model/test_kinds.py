from linkdrift.model.kinds import ENDINGS, TRAITS, AlarmKind, EndReason
from linkdrift_core.detection.kinds import EpisodeEnd, EpisodeKind


def test_the_stored_codes_keep_their_strings():
    kinds = ["spike", "drop", "shift", "change", "outage", "down", "errors", "saturation"]
    assert [AlarmKind[EpisodeKind(code).name] for code in range(len(kinds))] == kinds
    assert [EndReason[EpisodeEnd(code).name] for code in range(3)] == ["recovered", "new_normal", "shut_down"]


def test_every_episode_has_a_kind_and_every_kind_its_traits():
    assert EpisodeKind.__members__.keys() <= AlarmKind.__members__.keys()
    assert EpisodeEnd.__members__.keys() <= EndReason.__members__.keys()
    assert (list(TRAITS), list(ENDINGS)) == (list(AlarmKind), list(EndReason))
    for traits in TRAITS.values():
        assert "{" not in traits.phrase.format(rate="", expected="", moved="") + traits.without_expected.format(rate="")
