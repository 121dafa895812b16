from hetdecomp.nuisance.schedule import Schedule

ROUNDS = [["hazard", "study"], ["outcome"], ["integrated"]]


def schedule():
    return Schedule(ROUNDS, is_needed=lambda step: step in ("hazard", "outcome"))


def test_a_round_waits_for_what_it_needs_and_for_nothing_else():
    order = schedule()
    assert list(order.ready()) == ["hazard", "study"]
    assert list(order.ready()) == []
    order.finish("hazard")
    assert list(order.ready()) == ["outcome"]
    assert order.has_waiting
    order.finish("outcome")
    assert list(order.ready()) == ["integrated"]
    assert not order.has_waiting


def test_a_saved_step_is_not_run_and_does_not_stand_in_for_an_earlier_one_that_was_lost():
    order = schedule()
    order.finish("study")
    order.finish("outcome")
    assert list(order.ready()) == ["hazard"]
    order.finish("hazard")
    assert list(order.ready()) == ["integrated"]
